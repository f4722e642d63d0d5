// An option that does nothing gets one warning, and the call goes on.

import { expect } from "vitest";
import { test } from "../../support/harness.js";
import { report } from "../../support/programs.js";

const SECRET = "hunter2";

const cases = [
  ["protect", { timeout: SECRET }, /"timeout" to protect. Did you mean "peerTimeout"\?/],
  ["protect", { onlost: SECRET }, /"onlost" .*"onLost"/],
  ["adoptServer", { peerTimeout: 5000 }, /"peerTimeout" to adopt a server. It uses linger/],
  ["adoptServer", { handler: 1 }, /"handler"/],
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
];

test("each is named once, with its likely spelling and without its value", async ({ scene }) => {
  const calls = JSON.stringify(cases.map(([call, options]) => [call, options]));
  const { heard, forGoodOptions } = await report(scene, "warned", [calls]);
  expect(heard).toEqual(cases.map(([, , words]) => [expect.stringMatching(words)]));
  expect([heard.join().includes(SECRET), forGoodOptions]).toEqual([false, []]);
});
