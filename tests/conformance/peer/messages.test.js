// Every ending is published once, and NODE_DEBUG=hangup prints it.

import { AsyncLocalStorage } from "node:async_hooks";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import http from "node:http";
import { inspect } from "node:util";
import { describe, expect } from "vitest";
import { adoptServer, watch } from "../../../mod.ts";
import { deno } from "../../../scripts/common/toolchain.js";
import { eventually, QUIET, runtime, sleep, test } from "../../support/harness.js";
import { nodeSocket, pairs, serve } from "../../support/pairs.js";
import { report, start } from "../../support/programs.js";
import { GET, head, servers } from "../../support/servers.js";

function closes(scene, take = (message) => message) {
  const messages = [];
  const subscriber = (message) => messages.push(take(message));
  subscribe("hangup:close", subscriber);
  scene.defer(() => unsubscribe("hangup:close", subscriber));
  return messages;
}

const at = (port) => ({ hostname: "127.0.0.1", port });
const durationMs = expect.any(Number);

describe("hangup:close", () => {
  test.for(pairs.filter(({ streams }) => !streams))("$name", async (pair, { scene }) => {
    const messages = closes(scene);
    const { near, far } = await pair.open(scene);
    await far.close();
    const info = await near.closed;
    await near.close();
    const { localAddress, remoteAddress } = near;
    expect(messages.filter((it) => it.info === info))
      .toEqual([{ kind: "connection", info, durationMs, localAddress, remoteAddress }]);
  });

  test("a watched socket has its addresses, and one that is stopped says nothing", async ({ scene }) => {
    const messages = closes(scene);
    const { socket, far } = await nodeSocket(scene);
    const [localAddress, remoteAddress] = far.ports.toReversed().map(at);
    watch(socket).stop();
    const peer = watch(socket.resume());
    await sleep(100);
    await far.reset();
    const info = await peer.closed;
    expect(messages).toEqual([{ kind: "socket", info, durationMs, localAddress, remoteAddress }]);
    expect(messages[0].durationMs).toBeGreaterThan(90);
  });

  test.for(servers)("$name: a request, without its data", async (kind, { scene }) => {
    const messages = closes(scene);
    const server = await kind.open(scene);
    const answered = await server.request(head("GET", "/secret"));
    answered.respond("secret");
    await answered.peer.closed;
    const left = await server.request(head("GET", "/secret"));
    await left.far.reset();
    await left.peer.closed;
    expect(messages).toMatchObject([answered, left].map(({ peer, far }) => (
      { kind: "request", info: peer.closeInfo, remoteAddress: at(far.ports[0]) }
    )));
    expect(inspect(messages, { depth: 5 })).not.toContain("secret");
  });

  test("it comes in the watch's async context, and never for Hangup's own use", async ({ scene }) => {
    const storage = new AsyncLocalStorage();
    const stores = closes(scene, () => storage.getStore());
    const server = http.createServer((_req, res) => {
      storage.run("the request's", () => watch(res));
      res.setHeader("connection", "close").end();
    });
    const listener = adoptServer(server);
    const far = await scene.client(await serve(scene, server));
    await far.closeOnEnd();
    await far.send(GET);
    await far.ended();
    await eventually(() => listener.connections === 0);
    await sleep(QUIET);
    expect(stores).toEqual(["the request's"]);
  });
});

describe.concurrent("in a process of its own", () => {
  const run = (scene, args, options) =>
    start(scene, "tests/programs/debugged.js", args, {
      env: { NODE_DEBUG: "x,HANGUP" },
      ...options,
    })
      .finished;

  test("a subscriber that throws changes no verdict", async ({ scene }) => {
    expect(await report(scene, "debugged", ["throwing"]))
      .toMatchObject({ reasons: ["reset", "complete"], uncaught: 2 });
  });

  test("NODE_DEBUG prints one line for an ending, and none for a success", async ({ scene }) => {
    scene.needsKernel();
    const { stdout, stderr } = await run(scene, []);
    const { peer, local } = JSON.parse(stdout);
    const who = `peer 127.0.0.1:${peer} local 127.0.0.1:${local}`;
    expect(stderr).toMatch(
      new RegExp(`^HANGUP \\d+: connection ${who} ended after [\\d.]+ s: reset \\(.*\\)\\n$`),
    );
  });

  test("a missing detector is told once, by two copies", async ({ scene }) => {
    const { stderr } = await run(scene, ["no detector"]);
    expect(stderr.match(/degraded kernel: The kernel detector is off/g)).toHaveLength(1);
  });

  if (runtime === "deno") {
    test("NODE_DEBUG needs no permission", async ({ scene }) => {
      const { stderr } = await run(scene, [], {
        command: [deno, "run", "--allow-net", "--allow-read", "--no-prompt"],
      });
      expect(stderr).toMatch(/needs --allow-ffi\n.*: reset/);
    });
  }

  test("a loss is published once, by any number of protections", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { ports, messages } = await report(scene, "published_losses");
    const [localAddress, remoteAddress] = ports.map(at);
    const info = { reason: "timeout", detectedBy: "kernel" };
    expect(messages).toEqual([{ localAddress, remoteAddress, info, destroyed: true }]);
  });
});
