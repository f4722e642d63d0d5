// protect() without the kernel detector: which sockets it covers, and how their owners hear.

import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import tls from "node:tls";
import { protect } from "hangup";
import { socketsOnPort } from "../../scripts/common/descriptors.js";
import { dropPorts } from "../../scripts/common/outages.js";
import { portOf } from "../../scripts/common/serving.js";
import { ca, serverTls } from "../support/certificates.js";

Object.defineProperty(process, "arch", { value: "riscv64" });
const host = "127.0.0.1";
const saying = (text) => (socket) => socket.on("error", () => {}).write(text);
const ports = {
  plain: await portOf(net.createServer(saying("hello"))),
  secure: await portOf(tls.createServer(serverTls, saying("hello"))),
  unframed: await portOf(net.createServer(saying("HTTP/1.1 200 OK\r\n\r\nhalf"))),
  finished: await portOf(
    net.createServer({ allowHalfOpen: true }, (s) => s.on("error", () => {}).end()),
  ),
};
const older = net.connect(ports.plain, host).resume();
await once(older, "connect");
protect({
  peerTimeout: 2000,
  filter: (ends) => Object.values(ports).includes(ends.remoteAddress.port),
});
const request = http.get({ port: ports.unframed, host }).on("error", () => {});
const streams = {
  older,
  "net.connect": net.connect(ports.plain, host).resume(),
  "new Socket": new net.Socket().connect(ports.plain, host).resume(),
  "tls.connect": tls.connect({ port: ports.secure, host, ca }).resume(),
  "after a FIN": net.connect({ port: ports.finished, host, allowHalfOpen: true }).resume(),
  "with unread input": net.connect(ports.plain, host),
  "no length": (await once(request, "response"))[0].resume(),
};
const fates = {};
for (const [name, stream] of Object.entries(streams)) {
  fates[name] = "open";
  stream.on("error", () => fates[name] = "error").on("close", () => {
    if (fates[name] === "open") fates[name] = "clean end";
  });
}
await sleep(2500);
const mend = await dropPorts(...Object.values(ports));
await sleep(16_000);
for (const [name, stream] of Object.entries(streams)) {
  if (fates[name] !== "open") continue;
  const { localPort, remotePort } = stream.socket ?? stream;
  const row = socketsOnPort(localPort).find((it) => it.remotePort === remotePort);
  if (row?.timer === 2) fates[name] = "probed";
}
await mend();
console.log(JSON.stringify(fates));
process.exit();
