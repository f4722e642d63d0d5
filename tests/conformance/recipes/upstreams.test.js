// The recipes that hold a request to another server.

import { describe, expect } from "vitest";
import { dropPorts } from "../../../scripts/common/outages.js";
import { digest, MiB, pattern } from "../../../scripts/common/pattern.js";
import { test } from "../../support/harness.js";
import {
  asks,
  CLIENTS,
  CROWDED,
  finOrReset,
  leaksWithoutRecipe,
  mix,
  reads,
  settles,
  SHORT,
  startRecipe,
  startUpstream,
  uploads,
  WITHOUT_HANGUP,
} from "../../support/recipes.js";
import { PEER_TIMEOUT } from "../../support/silence.js";

/** Longer than any test, for a limit that must not be what frees anything. */
const NEVER = 600_000;

async function startRelay(scene, name, env, edits) {
  const upstream = await startUpstream(scene);
  const options = { edits, count: upstream.count, env: { UPSTREAM: upstream.url, ...env } };
  return { ...await startRecipe(scene, name, options), upstream, isBusy: upstream.hasSeen };
}

/** Clients that stay, each of which has begun in one of the given ways. */
async function gather(scene, { address }, begins) {
  const clients = [];
  for (const begin of begins) {
    clients.push(await scene.client(address));
    await begin(clients.at(-1));
  }
  return clients;
}

/** Reads on, and gives the status of an error, or "cut" for a 200 that ends short. */
async function outcomeFor(far) {
  await far.resume();
  const text = await far.receive("\r\n\r\n").then((head) =>
    head.startsWith("HTTP/1.1 200") ? far.ended().then(() => far.receive()) : head
  );
  const status = text.slice(9, 12);
  if (status !== "200") return status;
  const length = /^content-length: (\d+)/im.exec(text.slice(0, 500))?.[1];
  const received = text.length - text.indexOf("\r\n\r\n") - 4;
  return (length ? received >= Number(length) : text.endsWith("\r\n0\r\n\r\n")) ? "whole" : "cut";
}

const getsWholeAnswer = async ({ ask }) =>
  expect(digest(await ask("/whole"))).toBe(digest(pattern(2 * MiB)));

describe.concurrent("recipes with an upstream", CROWDED, () => {
  test.for(["http_proxy.ts", "silent_upstream.ts"])(
    "%s frees the upstream requests of 200 departed clients",
    async (name, { scene }) => {
      const leaks = await leaksWithoutRecipe(scene, {
        begin: (edits) => startRelay(scene, name, { ...SHORT, SILENCE_LIMIT: NEVER }, edits),
        ways: mix(finOrReset(asks("/silent"), reads("/begun"), uploads("/silent")), [
          [reads("/flood"), "stall"],
          [reads("/flood"), "reset"],
          [asks("/silent"), "vanish"],
          [reads("/begun"), "vanish"],
        ]),
        stays: getsWholeAnswer,
      });
      expect(leaks).toEqual(["sockets", "upstreamRequests"]);
    },
  );

  test("http_proxy.ts cuts 200 clients whose upstream has died", async ({ scene }) => {
    const ways = mix(
      ["close", "reset"].flatMap((death) => [
        [reads(`/begun/${death}`), "cut"],
        [reads(`/sized/${death}`), "cut"],
      ]),
      [
        [asks("/silent/close"), "502"],
        [asks("/silent/reset"), "502"],
        // Its client is not reading, so the reset is behind data that the proxy has not read.
        [reads("/flood/reset"), "cut"],
        // These are left to vanish.
        [reads("/begun"), "cut"],
      ],
    );
    async function loseUpstream(edits) {
      const env = { PEER_TIMEOUT, SEND_TIMEOUT: NEVER };
      const proxy = await startRelay(scene, "http_proxy.ts", env, edits);
      const clients = await gather(scene, proxy, ways.map(([begin]) => begin));
      await proxy.upstream.hasSeen(CLIENTS);
      proxy.upstream.die();
      await settles(() => expect(proxy.upstream.count()).toEqual({ upstreamRequests: 3 }));
      const mend = await dropPorts(proxy.upstream.port);
      scene.defer(mend);
      return { proxy, clients, mend };
    }
    const bare = await loseUpstream([WITHOUT_HANGUP]);
    const { proxy, clients, mend } = await loseUpstream([]);

    // Before any client reads on, only the listener and those that got a 502 may have a socket.
    const answered = ways.filter(([, outcome]) => outcome === "502").length;
    await settles(async () =>
      expect((await proxy.held()).sockets).toBeLessThanOrEqual(1 + answered)
    );
    expect(await Promise.all(clients.map(outcomeFor))).toEqual(ways.map(([, outcome]) => outcome));
    await mend();
    await getsWholeAnswer(proxy);
    await Promise.all(clients.map((far) => far.close()));
    await settles(async () => expect((await proxy.held()).sockets).toBe(1));
    expect((await bare.proxy.held()).sockets).toBeGreaterThan(CLIENTS / 4);
  });

  test("silent_upstream.ts ends 200 silent requests, and no slow one", async ({ scene }) => {
    const begins = mix([asks("/silent"), asks("/begun")], []);
    const [relay, bare] = await Promise.all(
      [4000, NEVER].map((SILENCE_LIMIT) =>
        startRelay(scene, "silent_upstream.ts", { SILENCE_LIMIT })
      ),
    );
    const [slow] = await Promise.all([relay.ask("/slow"), gather(scene, bare, begins)]);
    expect(String(slow)).toBe(".".repeat(50));

    const clients = await gather(scene, relay, begins);
    // Not compared one by one, since on a loaded machine a head can itself come too late.
    const outcomes = await Promise.all(clients.map(outcomeFor));
    expect(new Set(outcomes)).toEqual(new Set(["504", "cut"]));
    await Promise.all(clients.map((far) => far.close()));
    await relay.isBackAtFirstCount();
    await settles(() => expect(bare.upstream.count()).toEqual({ upstreamRequests: CLIENTS }));
  });
});
