// The owners of many scenes, in the runtime under test, with `protect()` or without.
// HANGUP_UNDER_TEST is the path of another build's entry point.

import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import tls from "node:tls";
import { pathToFileURL } from "node:url";
import { offer } from "../../../scripts/common/remote.js";
import { root, thisRuntime } from "../../../scripts/common/toolchain.js";
import { ca, serverTls } from "../certificates.js";
import { giveCue, within } from "./cues.js";
import { Owner } from "./owner.js";
import { BUDGET, SLACK } from "./terms.js";

const library = process.env.HANGUP_UNDER_TEST ??
  resolve(root, thisRuntime === "node" ? "dist/mod.js" : "mod.ts");

let hangup;

/** By the far end's port. */
const owners = new Map();
const ownerOf = (socket) => owners.get(socket.remotePort);

const allowHalfOpen = true;
const secureContext = tls.createSecureContext({ ca });
const accept = (socket) => ownerOf(socket).useSocket(socket);

const SERVE = {
  "net server": () => net.createServer({ allowHalfOpen }, accept),
  "tls server": () => tls.createServer({ allowHalfOpen, ...serverTls }, accept),
  "http server": () => http.createServer((req, res) => ownerOf(req.socket).useExchange(req, res)),
};

const CONNECT = {
  "net client"(owner, target) {
    const socket = net.connect({ ...target, allowHalfOpen }, () => owner.useSocket(socket));
  },
  "tls client"(owner, target) {
    const options = { ...target, allowHalfOpen, secureContext, servername: "localhost" };
    const socket = tls.connect(options, () => owner.useSocket(socket));
  },
  "http client": (owner, target) =>
    owner.useRequest(http.request({ ...target, method: "POST", agent: false })),
  "fetch": (owner, { host, port }) => owner.useFetch(`http://${host}:${port}/`),
};

/** The slack is many short timers, so that a pause of this process delays it as it does Hangup. */
async function markOverdue(address) {
  await sleep(BUDGET * 1.25);
  for (let i = 0; i < 20; i++) await sleep(SLACK / 20);
  for (const owner of owners.values()) {
    if (owner.scene.address === address) owner.overdue = !owner.hasHeard;
  }
}

await offer({
  async protect(options) {
    hangup = await import(pathToFileURL(library).href);
    // A client that leaves behind an upload is reported too, with the reason that it left by.
    const onLost = ({ remoteAddress, info }) =>
      info.reason === "timeout" && owners.get(remoteAddress.port).lost++;
    hangup.protect({ peerTimeout: BUDGET, onLost, ...options });
  },
  async serve(kind, { host, port }) {
    await once(SERVE[kind]().listen(port, host), "listening");
  },
  open(scenes) {
    for (const scene of scenes) {
      const owner = new Owner(scene, scene.watched && hangup?.watch);
      owners.set(scene.port, owner);
      CONNECT[scene.owner]?.(owner, { host: scene.address, port: scene.port });
    }
  },
  connected: () => Promise.all([...owners.values()].map((owner) => owner.connected)),
  cue(name, address) {
    giveCue(name, address);
    if (name === "cut") markOverdue(address);
  },
  async outcomes(patience) {
    await within(patience, [...owners.values()].map((owner) => owner.finished));
    return Object.fromEntries([...owners].map(([port, owner]) => [port, owner.outcome]));
  },
});
