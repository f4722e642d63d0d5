// Plays the client's part in one exchange, on a connection of its own. It runs on Node.

import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import tls from "node:tls";
import zlib from "node:zlib";
import { pattern } from "../../../scripts/common/pattern.js";
import { ca } from "../certificates.js";
import { Events, PATIENCE, within } from "./waiting.js";

const DECODERS = { gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync };
/** What a server derives from a stream only if all of it happens to be there already. */
const BY_READINESS =
  /^(content-length:|transfer-encoding:|content-type: application\/octet-stream)/;
const secureContext = tls.createSecureContext({ ca });
const ignore = () => {};

/** A hash would be the judge's greatest cost. */
function checksum(chunks) {
  const size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  return `${size} bytes, CRC ${chunks.reduce((crc, chunk) => zlib.crc32(chunk, crc), 0)}`;
}

/** Its events are "sent", "first byte", "tasted", "last byte", and "over" when no more can come. */
export class Client extends Events {
  whole = false;
  #exchange;
  #plain;
  #socket;
  #session;
  #request;
  #status;
  #fields = [];
  #chunks = [];
  #gone = false;

  constructor(address, id, exchange) {
    super();
    this.#exchange = exchange;
    // One address and port towards two servers is a known limit, with a test of its own.
    const from = address.port && { localAddress: `127.78.${id >> 7 & 255}.${1 + id % 128}` };
    this.#socket = this.#plain = net.connect({ ...address, ...from, noDelay: true }).on(
      "error",
      ignore,
    );
    if (exchange.tls) {
      this.#socket = tls.connect({ socket: this.#plain, secureContext, servername: "localhost" });
    }
    this.#socket.on("error", ignore);
    // Both servers must get heads of one length. Even bare, Deno answers `Connection: close` if a head
    // ends so near the end of its first read that the upload does not fit.
    const padding = "-".repeat(9 - String(id).length);
    const headers = { "x-exchange": JSON.stringify({ id, padding, ...exchange }) };
    if (exchange.encoding) headers["accept-encoding"] = exchange.encoding;
    if (exchange.upload) headers["content-length"] = exchange.upload.size;
    this.#request = exchange.h2 ? this.#overHttp2(headers) : this.#overHttp1(headers);
    this.#request.on("error", ignore).on("close", () => setImmediate(this.fire, "over"));
    this.#send();
  }

  #overHttp1(headers) {
    const { method, lastRequest } = this.#exchange;
    return http.request({
      method,
      headers: { ...headers, connection: lastRequest ? "close" : "keep-alive" },
      createConnection: () => this.#socket,
    }).on("finish", () => this.fire("sent")).on("response", (response) => {
      const status = `${response.statusCode} ${response.statusMessage}`;
      this.#receive(status, response.rawHeaders, response.on("error", ignore), () => true);
    });
  }

  #overHttp2(headers) {
    const { method, upload } = this.#exchange;
    const createConnection = () => this.#socket;
    this.#session = http2.connect("http://localhost", { createConnection }).on("error", ignore);
    const stream = this.#session.request({ ...headers, ":method": method }, { endStream: !upload });
    const sent = () => setImmediate(this.fire, "sent");
    if (upload) stream.on("finish", sent);
    else this.#session.on("connect", sent);
    return stream.on("response", (head) => {
      const endedWell = () => !stream.rstCode && !this.#socket.destroyed;
      this.#receive(String(head[":status"]), Object.entries(head).flat(), stream, endedWell);
    });
  }

  async #send() {
    const { upload } = this.#exchange;
    if (upload?.use === "read late") {
      this.#request.flushHeaders?.();
      await sleep(5);
    }
    this.#request.end(upload && pattern(upload.size));
  }

  #receive(status, raw, body, endedWell) {
    this.#status = status;
    for (let i = 0; i < raw.length; i += 2) this.#fields.push([raw[i].toLowerCase(), raw[i + 1]]);
    this.fire("first byte");
    if (this.#exchange.leave?.tastes) return void body.once("data", () => this.fire("tasted"));
    if (this.#exchange.leave?.when === "unread") return;
    const isWhole = () => {
      if (this.#gone) return;
      this.whole = true;
      this.fire("last byte");
    };
    const bodiless = this.#exchange.method === "HEAD" || /^(204|304)/.test(status);
    let missing = bodiless ? 0 : Number(this.#field("content-length"));
    if (missing === 0) isWhole();
    body.on("data", (chunk) => {
      this.#chunks.push(chunk);
      if ((missing -= chunk.length) === 0) isWhole();
    });
    body.on("end", () => Number.isNaN(missing) && endedWell() && isWhole());
  }

  #field = (wanted) => this.#fields.find(([name]) => name === wanted)?.[1];

  /** Resolves once the departure is at the server: in its kernel, or its HTTP/2 session. */
  async leave(how) {
    this.#gone = true;
    if (how === "reset") {
      if (this.#session.destroyed) return;
      if (!this.#request.destroyed) this.#request.close(http2.constants.NGHTTP2_CANCEL);
      // A ping may overtake frames that are queued, so it takes a second to be sure.
      for (let i = 0; i < 2 && !this.#session.destroyed; i++) {
        await within(PATIENCE, new Promise((resolve) => this.#session.ping(resolve)));
      }
    } else if (!this.#plain.destroyed) {
      // To close with input unread would send RST.
      // A Unix socket has no RST, and there a client that only half-closes may still read.
      const { leave, transport } = this.#exchange;
      const halfClose = how === "FIN" && leave.when === "unread" && !this.#session &&
        transport === "tcp" && !leave.tastes;
      const done = halfClose ? once(this.#socket, "finish") : once(this.#plain, "close");
      // Node cannot reset a socket that is being shut down, and leaks it if asked to.
      if (halfClose) this.#socket.end();
      else if (how === "RST" && !this.#socket.writableEnded) this.#plain.resetAndDestroy();
      else this.#socket.destroy();
      await within(PATIENCE, done.catch(ignore));
    }
  }

  dispose() {
    this.#gone = true;
    this.#socket.destroy();
    this.#session?.destroy();
  }

  /** What arrived, less what differs between two runs of the bare server. */
  answer() {
    const { racy, racyClose, fails, relayed } = this.#exchange;
    const varies = (line) =>
      line.startsWith("date:") || racy && BY_READINESS.test(line) ||
      racyClose && line === "connection: close";
    const head = this.#fields.map((field) => field.join(": ")).filter((line) => !varies(line));
    if (relayed) head.sort();
    // A failure takes with it whatever was still in the server's buffers.
    const body = fails === "midway" ? undefined : this.#body();
    return { status: this.#status, head, body, whole: this.whole };
  }

  /** A compressor's output depends on how its input was cut up. */
  #body() {
    const decode = DECODERS[this.#field("content-encoding")];
    if (!decode || this.#chunks.length === 0) return checksum(this.#chunks);
    try {
      return checksum([decode(Buffer.concat(this.#chunks))]);
    } catch {
      return "undecodable";
    }
  }
}
