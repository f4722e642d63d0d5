// Runs every file in examples/, against real clients. Those in freeing/ are run by recipes/.

import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import http from "node:http";
import { describe, expect } from "vitest";
import { WebSocket } from "ws";
import { node, root } from "../../scripts/common/toolchain.js";
import { runtime, sleep, test } from "../support/harness.js";
import { LOOPBACK, serve } from "../support/pairs.js";
import { MiB } from "../../scripts/common/pattern.js";
import { curl, report, start } from "../support/programs.js";
import { GET } from "../support/servers.js";
import { PEER_TIMEOUT } from "../support/silence.js";

/** Node 20 cannot run TypeScript by itself. */
const command = runtime === "node" ? [node, "--import", "tsx"] : undefined;
const run = (scene, name, env) => start(scene, `examples/${name}`, [], { command, env });

async function launch(scene, name, env) {
  const program = run(scene, name, { PORT: "0", ...env });
  const port = Number((await program.printed(/Listening on[^]*?port: (\d+)/))[1]);
  return { ...program, address: { ...LOOPBACK, port }, url: `http://127.0.0.1:${port}/` };
}

const json = { "content-type": "application/json" };

describe.concurrent("examples", () => {
  test.for(["express.ts", "fastify.ts", "hono.ts"])("%s", async (name, { scene }) => {
    const { url, printed, output } = await launch(scene, name);
    const ask = (ms, signal) =>
      fetch(url, { method: "POST", headers: json, body: `{"ms":${ms}}`, signal });
    expect(await (await ask(100)).json()).toEqual({ rows: 3 });

    const controller = new AbortController();
    ask(60_000, controller.signal).catch(() => {});
    await printed(/started\n.*started\n/);
    controller.abort();
    await printed(/cancelled: (eof|reset|gone)\n/);

    const client = curl(scene, ["-H", "content-type: application/json", "-d", '{"ms":60000}', url]);
    await printed(/cancelled.*\n.*started\n/);
    client.child.kill("SIGKILL");
    await printed(/cancelled[^]*cancelled: (eof|gone)\n/);
    expect(output.stdout.match(/cancelled/g).length).toBe(2);
    expect(output.stderr).toBe("");
  });

  test("sse_tokens.ts", async ({ scene }) => {
    const { url, printed, output } = await launch(scene, "sse_tokens.ts");
    const client = curl(scene, ["-N", url]);
    await client.printed(/token2/);
    client.child.kill("SIGKILL");
    await printed(/The client left: (eof|reset)/);
    await printed(/The model's request was cancelled/);
    expect(output.stderr).toBe("");
  });

  test("websocket.ts", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { address, printed } = await launch(scene, "websocket.ts", { PEER_TIMEOUT });
    const far = await scene.client(address);
    await far.send(
      "GET / HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
        `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${"A".repeat(22)}==\r\n\r\n`,
    );
    const handshake = await far.receive("\r\n\r\n");
    expect(handshake).toMatch(/^HTTP\/1.1 101/);
    // Not even a ping is sent to a quiet peer, and it is not given up.
    await sleep(PEER_TIMEOUT * 1.5);
    expect(await far.state()).toEqual({ size: handshake.length });
    await far.vanish();
    expect((await printed(/The peer left: (\w+)/))[1]).toBe("timeout");
  });

  test("echo.ts", async ({ scene }) => {
    const { address, printed } = await launch(scene, "echo.ts");
    const far = await scene.client(address);
    await far.send("hello");
    expect(await far.receive(5)).toBe("hello");
    await far.reset();
    await printed(/The peer left: reset/);
  });

  test("pool.ts", async ({ scene }) => {
    const stdout = "Connected\nReused\nConnected\n";
    expect(await run(scene, "pool.ts").finished).toEqual({
      code: 0,
      stdout,
      stderr: "",
    });
  });

  test("sort_service.ts", async ({ scene }) => {
    const { address, printed } = await launch(scene, "sort_service.ts");
    const far = await scene.client(address);
    await far.send("b\na\n");
    await far.halfClose();
    expect(await far.receive(4)).toBe("a\nb\n");
    await printed(/ended with 0; the process ended first/);
  });

  test("proxy.ts", async ({ scene }) => {
    const body = "x".repeat(2 * MiB);
    const { port } = await serve(scene, http.createServer((_req, res) => res.end(body)));
    const { url, printed } = await launch(scene, "proxy.ts", { TARGET_PORT: port });
    const { code, stdout } = await curl(scene, [url]).finished;
    expect([code, stdout === body]).toEqual([0, true]);
    await printed(/bytes up, 2097\d\d\d down; client: eof, server: eof/);
  });

  test("shutdown.ts", async ({ scene }) => {
    const { address, child, finished } = await launch(scene, "shutdown.ts");
    const far = await scene.client(address);
    await far.send("hello\n");
    await far.receive(6);
    process.kill(child.pid, "SIGTERM");
    await far.ended();
    await far.halfClose();
    expect(await far.receive()).toBe("hello\nGoing down\n");
    expect(await finished).toMatchObject({ code: 0, stdout: expect.stringContaining("0 had to") });
  });

  test("http_shutdown.ts", async ({ scene }) => {
    const { address, url, child, finished } = await launch(scene, "http_shutdown.ts");
    const events = curl(scene, ["-N", `${url}events`]);
    const webSocket = new WebSocket(url.replace("http", "ws"));
    const closed = once(webSocket, "close");
    await Promise.all([events.printed(/hello/), once(webSocket, "open")]);
    const far = await scene.client(address);
    await far.closeOnEnd();
    await far.send(GET + GET);
    await far.receive("done");
    process.kill(child.pid, "SIGTERM");
    expect(await events.finished).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("reconnect"),
    });
    expect((await closed)[0]).toBe(1001);
    await far.ended();
    expect((await far.receive()).match(/done/g)).toHaveLength(2);
    expect(await finished).toMatchObject({ code: 0, stdout: expect.stringContaining("0 had to") });
  });

  if (runtime !== "node") {
    test("serve_shutdown.ts", async ({ scene }) => {
      const { url, child, printed, finished } = await launch(scene, "serve_shutdown.ts");
      const client = curl(scene, [url]);
      await printed(/Work started/);
      process.kill(child.pid, "SIGTERM");
      expect(await client.finished).toMatchObject({ code: 0, stdout: "Try again\n" });
      expect(await finished).toMatchObject({ code: 0, stderr: "" });
    });
  }

  test("child_response.ts", async ({ scene }) => {
    const { url, printed } = await launch(scene, "child_response.ts");
    const client = curl(scene, ["-N", url]);
    const [grandchild] = await client.printed(/\d+(?=\n)/);
    const state = () => spawnSync("ps", ["-o", "stat=", "-p", grandchild]).stdout.toString().trim();
    expect(state()).toMatch(/^[SRD]/);
    client.child.kill("SIGKILL");
    await printed(/was ended: (eof|reset)/);
    expect(state()).toMatch(/^(Z.*)?$/);
  });

  test.for(runtime === "node" ? ["node:http"] : ["node:http", "serve"])(
    "on %s, telemetry.ts",
    async (host, { scene }) => {
      const left = host === "serve" ? expect.stringMatching(/eof|gone/) : "eof";
      const { counts, spans } = await report(scene, "telemetry", [host], { command });
      expect(spans).toEqual([["/stay", "complete"], ["/leave", left], ["/leave", left]]);
      expect(counts.flatMap(({ kind, reason, value }) => Array(value).fill([kind, reason])).sort())
        .toEqual(spans.map(([, reason]) => ["request", reason]).sort());
    },
  );

  test("admission.ts", async ({ scene }) => {
    const { address } = await launch(scene, "admission.ts");
    await (await scene.client(address)).close();
    const far = await scene.client(address);
    await far.send("hello");
    expect(await far.receive("\n")).toBe("You are client 1\n");
  });
});

test("no example is left out", () => {
  const cases = readFileSync(`${root}/tests/conformance/examples.test.js`, "utf8");
  const untested = readdirSync(`${root}/examples`).filter((name) =>
    name !== "freeing" && !cases.includes(`${name}"`)
  );
  // The HTTP examples import this one.
  expect(untested).toEqual(["slow_query" + ".ts"]);
});

test("no recipe is left out", () => {
  const folder = `${root}/tests/conformance/recipes`;
  const cases = readdirSync(folder).map((name) => readFileSync(`${folder}/${name}`, "utf8")).join();
  const recipes = readdirSync(`${root}/examples/freeing`);
  expect(recipes.filter((name) => !cases.includes(`"${name}"`))).toEqual([]);
});
