// Real clients and real servers, whose packets are dropped. The only Hangup code is one import.

import http from "node:http";
import { Server as SocketIo } from "socket.io";
import { describe, expect } from "vitest";
import { WebSocketServer } from "ws";
import { dropPorts } from "../../../scripts/common/outages.js";
import { node } from "../../../scripts/common/toolchain.js";
import { hasDatabases, startPostgres, startRedis } from "../../support/databases.js";
import { runtime, test } from "../../support/harness.js";
import { serve } from "../../support/pairs.js";
import { start } from "../../support/programs.js";
import { PEER_TIMEOUT } from "../../support/silence.js";

const command = runtime === "node" && !globalThis.WebSocket
  ? [node, "--experimental-websocket", "--no-warnings"]
  : undefined;

/** None of the clients is disturbed by a wait longer than the budget, and all hear of the loss. */
async function expectHeard(scene, ports, names) {
  const env = { HANGUP_PEER_TIMEOUT: PEER_TIMEOUT };
  const args = [JSON.stringify(ports)];
  const program = start(scene, "tests/programs/protected_clients.js", args, { command, env });
  const fates = async (stage) => JSON.parse((await program.printed(RegExp(`${stage} (.*)\n`)))[1]);
  const all = (fate) => Object.fromEntries(names.map((name) => [name, fate]));
  expect(await fates("ready")).toEqual(all("hung"));
  scene.defer(await dropPorts(...Object.values(ports)));
  program.child.stdin.write("vanished\n");
  expect(await fates("done")).toEqual(all("heard"));
  expect(program.output.stderr).toBe("");
}

describe.concurrent("with hangup/register", () => {
  test("database clients hear of a vanished server", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    scene.needs(hasDatabases, "it needs redis-server and postgresql");
    const ports = { ...await startRedis(scene), ...await startPostgres(scene) };
    const clients = ["ioredis", "ioredis, TLS", "pg", "pg, TLS"];
    if (runtime === "bun") clients.push("Bun's Redis");
    const states = ["idle", "in a query", "sending"];
    await expectHeard(scene, ports, clients.flatMap((it) => states.map((s) => `${it}, ${s}`)));
  });

  test("so do fetch, WebSockets and a Worker", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const web = http.createServer((_req, res) => res.write("half of an answer"));
    new WebSocketServer({ server: web }).on("connection", (it) => it.on("error", () => {}));
    const chat = http.createServer();
    const io = new SocketIo(chat);
    scene.defer(() => void io.close());
    const ports = {
      web: (await serve(scene, web)).port,
      socketIo: (await serve(scene, chat)).port,
    };
    await expectHeard(scene, ports, [
      "fetch",
      "ws",
      "WebSocket",
      "node:net",
      "a Worker",
      "Socket.IO",
    ]);
  });
});
