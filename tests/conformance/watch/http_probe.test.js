// Write probes on responses go only where a client ignores them.

import { describe, expect } from "vitest";
import { eventually, QUIET, runtime, sleep, test } from "../../support/harness.js";
import { MiB } from "../../../scripts/common/pattern.js";
import { head, post, servers, SSE } from "../../support/servers.js";

/** The body of a response as it came over the wire, without its chunk framing. */
const bodyOf = (raw) => raw.slice(raw.indexOf("\r\n\r\n") + 2).replace(/\r\n[0-9a-f]+\r\n/gi, "");

describe.concurrent.for(servers)("$name", (kind) => {
  const open = (scene, more) => kind.open(scene, { writeProbe: { interval: 20, ...more } });

  test("an event stream gets comments, between events only", async ({ scene }) => {
    const { far, peer, stream } = await (await open(scene)).request();
    const body = stream({ "content-type": "text/event-stream; charset=utf-8" });
    await far.receive(":\n");
    body.write("data: one");
    await sleep(150);
    body.write(" line\n");
    await sleep(150);
    body.write("\n");
    await eventually(async () => bodyOf(await far.receive()).includes("line\n\n:\n"));
    body.end();
    const raw = await far.receive("\r\n0\r\n\r\n");
    expect(bodyOf(raw)).toMatch(/^(:\n)+data: one line\n\n(:\n)+\r\n$/);
    expect((await peer.closed).reason).toBe("complete");
    await sleep(150);
    expect(await far.receive()).toBe(raw);
  });

  test("a stream whose output flows gets none", async ({ scene }) => {
    const { far, stream } = await (await open(scene, { interval: 1000 })).request();
    const body = stream(SSE);
    const times = [];
    for (let i = 0; i < 60; i++, await sleep(40)) {
      body.write("data 1\n\n");
      times.push(performance.now());
    }
    body.end();
    // A pause of this whole process is a quiet spell like any other.
    const pauses = times.filter((time, i) => (times[i + 1] ?? performance.now()) - time > 950);
    const probes = bodyOf(await far.receive("\r\n0\r\n\r\n")).split(":").length - 1;
    expect(probes).toBeLessThanOrEqual(pauses.length);
  });

  test("another type is probed with the payload that it is given", async ({ scene }) => {
    const { far, stream } = await (await open(scene, { payload: " " })).request();
    stream({ "content-type": "application/json" }).write("[1,");
    expect(bodyOf(await far.receive("[1,\r\n1\r\n \r\n"))).toMatch(/^ *\[1, +\r\n$/);
  });

  test.for([
    ["another type, without a payload", { "content-type": "application/json" }, undefined],
    ["a fixed length", { ...SSE, "content-length": "100" }, "#"],
    ["an encoding", { ...SSE, "content-encoding": "gzip" }, "#"],
  ])("%s is never probed", async ([, headers, payload], { scene }) => {
    const { far, stream } = await (await open(scene, { payload })).request();
    stream(headers).write("first\n");
    await far.receive("first\n");
    await sleep(200);
    expect(await far.receive()).toMatch(/\r\nfirst\n(\r\n)?$/);
  });

  test("nothing is sent before the head", async ({ scene }) => {
    const { far } = await (await open(scene)).request();
    await sleep(200);
    expect(await far.receive()).toBe("");
  });

  // Deno's node:tls reads on without a limit, so there no FIN gets stuck.
  if (runtime === "deno" && kind.secure) return;

  test("a probe finds a client whose FIN is stuck behind its upload", async ({ scene }) => {
    const { far, peer, stream } = await (await open(scene)).request(post(100 * MiB));
    stream(SSE);
    await far.flood(1024);
    await far.close();
    expect((await peer.closed).reason).toMatch(/reset|gone/);
  });

  if (!kind.node) return;

  test.for([true, false])(
    "before the head, that takes 102 Processing: %s",
    async (processing, { scene }) => {
      const { far, peer } = await (await open(scene, { processing })).request(post(100 * MiB));
      await far.flood(1024);
      expect(await far.receive()).toMatch(processing ? /^HTTP\/1.1 102 Processing/ : /^$/);
      await far.close();
      if (processing) expect((await peer.closed).reason).toBe("reset");
      else expect(await Promise.race([peer.closed, sleep(QUIET)])).toBe(undefined);
    },
  );

  test("a real client gets its answer after a 102, and HTTP/1.0 gets no 102", async ({ scene }) => {
    const server = await open(scene, { processing: true });
    const old = await server.request(head("GET").replace("1.1", "1.0"));
    const modern = await server.request();
    await modern.far.receive("102 Processing");
    modern.respond("whole");
    expect(await modern.far.receive("whole")).toMatch(/Processing\r\n\r\nHTTP\/1.1 200/);
    expect(await old.far.receive()).toBe("");
  });
});
