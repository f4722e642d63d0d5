// Makes each call twice, and prints the warnings that it gave. A warning comes once in a process.
//
//   warned.js '[["call", { options }], ...]'

import http from "node:http";
import net from "node:net";
import * as hangup from "hangup";

const warnings = [];
process.emitWarning = (message) => warnings.push(message);

const connection = () => hangup.adopt(new TransformStream());
const stopped = { signal: AbortSignal.abort() };
const calls = {
  protect: (options) => hangup.protect({ ...options, ...stopped }),
  adoptServer: (options) => hangup.adoptServer(http.createServer(), options),
  listen: (options) => hangup.listen({ port: 0, ...options }, () => {}),
  close: async (options) => (await calls.listen({})).close(options),
  connect: (options) => hangup.connect({ port: 1, ...options, ...stopped }).catch(() => {}),
  adopt: (options) => hangup.adopt(new TransformStream(), options).abort(),
  bunHandlers: (options) => hangup.bunHandlers(() => {}, options),
  "watch a socket": (options) => hangup.watch(new net.Socket(), options).stop(),
  "watch a Request": (options) => hangup.watch(new Request("http://localhost/"), options).stop(),
  watchHandler: (options) => hangup.watchHandler(() => {}, options),
  read: (options) => void connection().read(options),
  pipeProcess: (options) =>
    hangup.pipeProcess(connection(), "no-such-program", [], options).catch(() => {}),
};

const heard = [];
for (const [call, options] of JSON.parse(process.argv[2])) {
  for (let i = 0; i < 2; i++) await calls[call](options);
  heard.push(warnings.splice(0));
}
await calls.listen({ host: "127.0.0.1", peerTimeout: 5000, writeLimit: 9, absent: undefined });
console.log(JSON.stringify({ heard, forGoodOptions: warnings }));
process.exit();
