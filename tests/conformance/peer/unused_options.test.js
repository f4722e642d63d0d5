// An option that does nothing gets one warning, and the call goes on.

import http from "node:http";
import net from "node:net";
import { expect, vi } from "vitest";
import * as hangup from "../../../mod.ts";
import { isEchoed, test } from "../../support/harness.js";
import { listening, tcpPair } from "../../support/pairs.js";

function warnings(scene) {
  const spy = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  scene.defer(() => spy.mockRestore());
  return () => spy.mock.calls.map(([message]) => message);
}

const SECRET = "hunter2";
const stopped = { signal: AbortSignal.abort() };
const calls = {
  protect: (options) => hangup.protect({ ...options, ...stopped }),
  adoptServer: (options) => hangup.adoptServer(http.createServer(), options),
  listen: (options, scene) => listening(scene, options, () => {}),
  close: async (options, scene) => (await listening(scene, {}, () => {})).close(options),
  connect: (options) => hangup.connect({ port: 1, ...options, ...stopped }).catch(() => {}),
  adopt: (options) => hangup.adopt(new TransformStream(), options).abort(),
  bunHandlers: (options) => hangup.bunHandlers(() => {}, options),
  "watch a socket": (options) => hangup.watch(new net.Socket(), options).stop(),
  "watch a Request": (options) => hangup.watch(new Request("http://localhost/"), options).stop(),
  watchHandler: (options) => hangup.watchHandler(() => {}, options),
  read: async (options, scene) => void (await tcpPair(scene)).near.read(options),
  pipeProcess: async (options, scene) =>
    hangup.pipeProcess((await tcpPair(scene)).near, "no-such-program", [], options).catch(() => {}),
};

test.for([
  ["protect", { timeout: SECRET }, /"timeout" to protect. Did you mean "peerTimeout"\?/],
  ["protect", { onlost: SECRET }, /"onlost" .*"onLost"/],
  ["adoptServer", { peerTimeout: 5000 }, /"peerTimeout" to adopt a server. It uses linger/],
  ["adoptServer", { handler() {} }, /"handler"/],
  ["listen", { peer_timeout_ms: SECRET }, /"peer_timeout_ms" .*mean "peerTimeout"\?/],
  ["listen", { destroy: true }, /"destroy" to listen/],
  ["close", { drian: SECRET }, /"drian" .*mean "drain"\?/],
  ["connect", { maxConnections: 3 }, /"maxConnections" to connect/],
  ["connect", { tls: { passphrase: SECRET } }, /"tls.passphrase"/],
  ["adopt", { writeProbe: { interval: 9, processing: true } }, /"writeProbe.processing"/],
  ["bunHandlers", { onEror: SECRET }, /mean "onError"\?/],
  ["watch a socket", { writeLimit: 1 }, /"writeLimit" to watch/],
  ["watch a Request", { idleTimeout: 1000 }, /"idleTimeout" to watch/],
  ["watchHandler", { writeProbe: { interval: 9, paylaod: SECRET } }, /mean "writeProbe.payload"/],
  ["read", { singal: SECRET }, /mean "signal"\?/],
  ["pipeProcess", { grace: SECRET }, /mean "gracePeriod"\?/],
])("%s with %j", async ([call, options, words], { scene }) => {
  const heard = warnings(scene);
  for (let i = 0; i < 2; i++) await calls[call](options, scene);
  expect(heard()).toEqual([expect.stringMatching(words)]);
  expect(heard()[0]).not.toContain(SECRET);
});

test("an option that is used or undefined gets none, and a listener works despite one", async ({ scene }) => {
  const heard = warnings(scene);
  const options = { host: "127.0.0.1", peerTimeout: 5000, writeLimit: 9, absent: undefined };
  await calls.listen(options, scene);
  expect(heard()).toEqual([]);
  const { address } = await listening(
    scene,
    { colour: 1 },
    (it) => it.readable.pipeTo(it.writable),
  );
  expect([await isEchoed(await scene.client(address)), heard().length]).toEqual([true, 1]);
});
