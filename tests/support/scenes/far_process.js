// The far ends of all scenes, always on Node and never protected. They speak HTTP by hand, so that
// a scene decides every byte.

import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { offer } from "../../../scripts/common/remote.js";
import { ca, serverTls } from "../certificates.js";
import { cue, cuesOf, giveCue, within } from "./cues.js";
import {
  bytesAt,
  isHttpClient,
  isServer,
  isSocket,
  isTls,
  isTrickled,
  Tally,
  TRICKLE,
} from "./terms.js";

const trust = tls.createSecureContext({ ca });
const identity = tls.createSecureContext(serverTls);

function head(scene) {
  const start = isServer(scene) ? "POST / HTTP/1.1\r\nHost: localhost" : "HTTP/1.1 200 OK";
  const framing = {
    length: `Content-Length: ${scene.input}`,
    chunked: "Transfer-Encoding: chunked",
    none: "Connection: close",
  }[scene.framing];
  return `${start}\r\n${framing}\r\n\r\n`;
}

class FarEnd {
  received = new Tally();
  hasOutput = cue();
  #hasHead = cue();
  #hasFin = cue();
  #head = "";
  #headSent = false;
  #sent = 0;

  constructor(scene) {
    this.scene = scene;
    if (isSocket(scene)) this.#hasHead.give();
    if (scene.output === 0) this.hasOutput.give();
  }

  async listen() {
    const server = net.createServer({ allowHalfOpen: true, pauseOnConnect: true });
    this.accepted = once(server, "connection").finally(() => server.close());
    await once(server.listen(this.scene.port, this.scene.address), "listening");
  }

  /** Resolves when the connection stands, with its handshake and the head of its request. */
  async meet() {
    const { scene } = this;
    this.socket = await (isServer(scene) ? this.#connect() : this.#accept());
    this.socket.on("error", () => {}).on("end", this.#hasFin.give);
    this.socket.on("data", (chunk) => this.#take(chunk)).resume();
    if (scene.owner === "http server") this.#send(0);
    if (isHttpClient(scene)) await this.#hasHead;
    if (scene.upload?.stalled) this.socket.pause();
    this.#play();
  }

  async #connect() {
    const { address, port, server } = this.scene;
    const socket = net.connect({
      ...server,
      localAddress: address,
      localPort: port,
      allowHalfOpen: true,
    });
    await once(socket, "connect");
    if (!isTls(this.scene)) return socket;
    const secure = tls.connect({ socket, servername: "localhost", secureContext: trust });
    await once(secure, "secureConnect");
    return secure;
  }

  async #accept() {
    const [socket] = await this.accepted;
    if (!isTls(this.scene)) return socket;
    const secure = new tls.TLSSocket(socket, { isServer: true, secureContext: identity });
    await once(secure, "secure");
    return secure;
  }

  #take(chunk) {
    if (!this.#hasHead.given) {
      const earlier = this.#head.length;
      const end = (this.#head += chunk.toString("latin1")).indexOf("\r\n\r\n");
      if (end < 0) return;
      this.#hasHead.give();
      chunk = chunk.subarray(end + 4 - earlier);
    }
    this.received.add(chunk);
    if (this.received.bytes >= this.scene.output) this.hasOutput.give();
  }

  #send(size, { last = false } = {}) {
    const { scene, socket } = this;
    const chunked = scene.framing === "chunked";
    socket.cork();
    if (!isSocket(scene) && !this.#headSent) socket.write(head(scene));
    if (size > 0 && chunked) socket.write(`${size.toString(16)}\r\n`);
    if (size > 0) socket.write(bytesAt(this.#sent, size));
    if (size > 0 && chunked) socket.write("\r\n");
    if (last && chunked) socket.write("0\r\n\r\n");
    socket.uncork();
    this.#headSent = true;
    this.#sent += size;
  }

  async #play() {
    const { scene, socket } = this;
    const cues = cuesOf(scene);
    const isWhole = scene.rest === 0;
    await cues.before;
    const late = scene.lastByteLate ? 1 : 0;
    if (scene.first > 0 || isWhole) this.#send(scene.first - late, { last: isWhole && !late });
    // Bun's server keeps or drops a large upload by whether its FIN comes in the same poll.
    if (scene.fin && scene.owner === "http server") await cues.taken;
    if (late) this.#send(late, { last: true });
    if (scene.fin) socket.end();
    if (isTrickled(scene)) await cues.at(scene.trickleAt).then(() => this.#send(TRICKLE));
    await cues.mended;
    socket.resume();
    await this.hasOutput;
    if (!isWhole) this.#send(scene.rest, { last: true });
    if (scene.ownerEndsFirst) await this.#hasFin;
    if (scene.framing === "none") socket.end();
  }
}

/** By port, which is what names one run of a scene. */
const ends = new Map();

await offer({
  async expect(scenes) {
    for (const scene of scenes) {
      ends.set(scene.port, new FarEnd(scene));
      if (!isServer(scene)) await ends.get(scene.port).listen();
    }
  },
  meet: (ports) => Promise.all(ports.map((port) => ends.get(port).meet())),
  cue: giveCue,
  /** What each has written and not yet handed to the kernel. */
  buffered: () =>
    Object.fromEntries([...ends].map(([port, it]) => [port, it.socket.writableLength])),
  /** What each has received, once those in `ports` have all of their owner's output. */
  async received(ports, patience) {
    await within(patience, ports.map((port) => ends.get(port).hasOutput));
    return Object.fromEntries([...ends].map(([port, { received }]) => [port, received]));
  },
});
