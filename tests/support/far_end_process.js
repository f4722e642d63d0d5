// The other end of the tests' connections. It is always Node, in a process of its own, so that it
// behaves alike whichever runtime is under test. It takes JSON lines: { id, peer, verb, args }.

import { once } from "node:events";
import http2 from "node:http2";
import net from "node:net";
import { createInterface } from "node:readline";
import { text as streamText } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import tls from "node:tls";
import { ca, serverTls } from "./certificates.js";
import { digest, pattern } from "../../scripts/common/pattern.js";
import { exchange } from "./wire.js";

class Peer {
  chunks = [];
  size = 0;
  ending;
  pauseAfterChunk = 0;
  waiters = [];
  streams = [];

  async connect({ hostname, port, path }, { secure, localPort } = {}) {
    this.raw = net.connect({ host: hostname, port, path, localPort, allowHalfOpen: true });
    // Listening comes first, since a server may reset the connection at once.
    this.attach(secure ? tls.connect({ socket: this.raw, ca, host: hostname }) : this.raw);
    await this.until(() => this.ready || this.ending);
    return this.raw.localPort;
  }

  /** Leaves the moment that the connection is up, before the server has said anything more. */
  async connectAnd(verb, address, options) {
    await this.connect(address, options);
    // Out of the TLS callback, in which a reset crashes Node.
    await new Promise(setImmediate);
    await this[verb]();
  }

  /** For a test that has to stop its own event loop before the peer acts. */
  async after(delay, verb) {
    await sleep(delay);
    await this[verb]();
  }

  async listen(address, { secure } = {}) {
    this.server = net.createServer({ allowHalfOpen: true }, (raw) => {
      this.raw = raw;
      this.attach(secure ? new tls.TLSSocket(raw, { isServer: true, ...serverTls }) : raw);
      this.server.close();
    });
    await once(this.server.listen({ host: address.hostname, ...address }), "listening");
    return address.path ? address : { ...address, port: this.server.address().port };
  }

  attach(socket) {
    this.socket = socket.setNoDelay(true);
    socket.allowHalfOpen = true;
    const on = (event, note) => socket.on(event, (value) => (note(value), this.wake()));
    on(socket.encrypted ? "secureConnect" : "connect", () => this.ready = true);
    on("data", (chunk) => {
      this.chunks.push(chunk);
      this.size += chunk.length;
      if (this.pauseAfterChunk === 0) return;
      socket.pause();
      this.rest = setTimeout(() => socket.resume(), this.pauseAfterChunk);
    });
    // Node reports a clean end for a reset that came together with data.
    const disconnected = () => socket._handle?.getpeername?.({}) < 0 && !socket.writableEnded;
    on("end", () => this.ending ??= disconnected() ? "reset" : "fin");
    on("error", ({ code }) => this.ending ??= /ECONNRESET|EPIPE/.test(code) ? "reset" : code);
    this.wake();
  }

  wake() {
    this.waiters = this.waiters.filter((waiter) => !waiter());
  }

  until(holds) {
    return new Promise((resolve) => {
      this.waiters.push(() => holds() && (resolve(), true));
      this.wake();
    });
  }

  async accepted() {
    await this.until(() => this.socket);
  }

  /** Sends text, or that many bytes of the pattern, and waits until the kernel has them. */
  async send(data) {
    await new Promise((resolve) => this.socket.write(bytes(data), resolve));
  }

  async sendAfter(delay, data) {
    await this.send(await sleep(delay, data));
  }

  /** Sends far more than fits, and returns once the other side's window has filled. */
  async flood(blocks = 4096) {
    const block = pattern(1 << 16);
    for (let i = 0; i < blocks; i++) {
      const taken = new Promise((resolve) => this.socket.write(block, () => resolve(true)));
      // Longer than the 200 ms in which a window that has grown is noticed. In two steps, so that a
      // pause of this process does not pass for a stall.
      const stalled = async () => !await Promise.race([taken, sleep(150, false)]);
      if (await stalled() && await stalled() || this.ending) return;
    }
  }

  /** Goes on sending a byte every `interval` ms, for at most a minute. */
  chatter(interval) {
    const timer = setInterval(() => this.socket.writable && this.socket.write("."), interval);
    setTimeout(() => clearInterval(timer), 60_000);
    this.socket.on("close", () => clearInterval(timer));
  }

  /** Turns keepalive on, which sends a probe at once if a second has passed without input. */
  probeNow() {
    this.raw.setKeepAlive(true, 1000);
  }

  async halfClose() {
    await new Promise((resolve) => this.socket.end(resolve));
  }

  /** Closes as a process that exits does: with FIN after what is unsent, and no TLS farewell. */
  close() {
    this.raw?.destroy();
    this.socket?.destroy();
    this.server?.close();
  }

  closeAfter(delay) {
    setTimeout(() => this.close(), delay);
  }

  reset() {
    this.raw.resetAndDestroy();
    this.socket.destroy();
  }

  /** The kernel gets the data and the RST back to back. */
  sendAndReset(data) {
    this.socket.write(bytes(data));
    this.reset();
  }

  stall() {
    clearTimeout(this.rest);
    this.socket.pause();
  }

  /** Reads on, resting `pause` ms after each chunk. */
  resume(pause = 0) {
    this.pauseAfterChunk = pause;
    this.socket.resume();
  }

  /** Waits for a number of bytes or for some text, or for the end, and gives all the text so far. */
  async receive(wanted = 0) {
    const text = () => Buffer.concat(this.chunks).toString("latin1");
    const arrived = () =>
      typeof wanted === "number" ? this.size >= wanted : text().includes(wanted);
    await this.until(() => arrived() || this.ending);
    return text();
  }

  /** Leaves as soon as some text has come. */
  async leaveAfter(text, verb = "close") {
    await this.until(() => Buffer.concat(this.chunks.slice(-2)).includes(text) || this.ending);
    this[verb]();
  }

  /** Uploads without reading, as simple clients do, and reads only when that is over. */
  async upload(blocks) {
    this.socket.pause();
    const block = pattern(1 << 16);
    let sent = 0;
    for (; sent < blocks && !this.ending; sent++) {
      await new Promise((resolve) => this.socket.write(block, resolve));
      if (blocks > 1000) await sleep(1);
    }
    this.socket.resume();
    return sent;
  }

  /** Sends `depth` requests at a time until the server closes, and gives all that came back. */
  async keepAsking(request, depth) {
    for (let round = 1; round <= 5000 && !this.ending; round++) {
      this.socket.write(request.repeat(depth));
      const text = () => Buffer.concat(this.chunks).toString();
      await this.until(() => this.ending || text().split("whole").length > round * depth);
    }
    this.socket.end();
    return { text: await this.receive(), ending: this.ending };
  }

  /** Closes its side when the other does, as HTTP clients do. */
  closeOnEnd() {
    this.socket.on("end", () => this.socket.end());
  }

  /** Makes each request on a connection of its own. */
  exchanges(port, requests) {
    return Promise.all(requests.map((request) => exchange(port, request)));
  }

  async connectHttp2({ hostname, port }, { secure }) {
    this.raw = net.connect(port, hostname).on("error", () => {});
    await once(this.raw, "connect");
    const over = { socket: this.raw, ca, host: hostname, ALPNProtocols: ["h2"] };
    const socket = secure ? tls.connect(over) : this.raw;
    this.session = http2.connect("http://localhost", { createConnection: () => socket });
    this.session.on("goaway", () => (this.goneAway = true, this.wake()));
    await once(this.session.on("error", () => {}), "remoteSettings");
    this.socket = { destroy() {} };
    return this.raw.localPort;
  }

  /** Opens an HTTP/2 stream, and gives its number in `streams`. */
  request({ method = "GET", path = "/", stalled, upload }) {
    const stream = this.session.request({ ":method": method, ":path": path }).on("error", () => {});
    if (upload) stream.write(pattern(upload));
    const answer = stalled || upload ? undefined : streamText(stream).catch(String);
    const first = upload && new Promise((resolve) => stream.once("data", resolve));
    return this.streams.push({ stream, answer, first }) - 1;
  }

  /** Reads a stalled stream to its end, resting `pause` ms after each chunk. */
  async readStream(id, pause = 0) {
    const { stream } = this.streams[id];
    let size = 0;
    stream.on("data", (chunk) => {
      size += chunk.length;
      if (pause > 0) setTimeout(() => stream.resume(), pause, stream.pause());
    });
    if (!stream.destroyed) await new Promise((resolve) => stream.on("close", resolve));
    return { size, failed: !!stream.rstCode };
  }

  /** For an upload, whose stream does not end with its answer. */
  async firstChunk(id) {
    return String(await this.streams[id].first);
  }

  /** Asks on `depth` streams at a time until the session ends, and counts the whole answers. */
  async keepRequesting(depth) {
    let whole = 0;
    for (let round = 0; round < 5000 && !this.session.closed && !this.session.destroyed; round++) {
      const answers = Array.from({ length: depth }, () => this.answer(this.request({})));
      whole += (await Promise.all(answers)).filter((text) => text === "whole").length;
    }
    return whole;
  }

  /** Goes on with an upload, and returns whether its stream ended before `blocks` were sent. */
  async keepUploading(id, blocks) {
    const { stream } = this.streams[id];
    const block = pattern(1 << 16);
    for (let sent = 0; sent < blocks && !stream.closed && !stream.destroyed; sent++) {
      if (!stream.writableNeedDrain) stream.write(block);
      await sleep(1);
    }
    return stream.closed || stream.destroyed;
  }

  async goAway() {
    await this.until(() => this.goneAway);
  }

  answer(id) {
    return this.streams[id].answer;
  }

  cancel(id) {
    this.streams[id].stream.close(http2.constants.NGHTTP2_CANCEL);
  }

  /** Waits until the other side has finished or reset. */
  async ended() {
    await this.until(() => this.ending);
    return { ending: this.ending, received: digest(this.chunks) };
  }

  state() {
    return { ending: this.ending, size: this.size };
  }
}

const bytes = (data) => typeof data === "number" ? pattern(data) : Buffer.from(data, "latin1");

const peers = new Map();
createInterface({ input: process.stdin }).on("close", () => process.exit()).on("line", (line) => {
  const { id, peer, verb, args } = JSON.parse(line);
  if (!peers.has(peer)) peers.set(peer, new Peer());
  const answer = (body) => process.stdout.write(`${JSON.stringify({ id, ...body })}\n`);
  (async () => await peers.get(peer)[verb](...args))()
    .then((value) => answer({ value }), (error) => answer({ error: error.stack }));
});
