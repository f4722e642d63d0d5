// One owner of a connection: ordinary code that needs nothing of Hangup, and notes what it hears.

import { PassThrough } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { cue, cuesOf } from "./cues.js";
import { bytesAt, Tally } from "./terms.js";

/** A slow reader's pace, in bytes for each ms, until the link is back. */
const PACE = 10;

export class Owner {
  connected = cue();
  finished = cue();
  /** How often `onLost` has named this socket. */
  lost = 0;
  /** Whether it had heard nothing when its time was up. */
  overdue = false;
  #input = new Tally();
  #hasInput = cue();
  #ended = false;
  #error;

  #watch;
  #peer;

  /** `watch` is Hangup's, if this owner is to use it. */
  constructor(scene, watch) {
    this.#watch = watch;
    this.scene = scene;
    this.cues = cuesOf(scene);
  }

  get hasHeard() {
    return this.#error !== undefined || this.finished.given;
  }

  get outcome() {
    const { lost, overdue } = this;
    const clean = this.#ended ? "end" : "close";
    const ending = !this.finished.given ? "hang" : this.#error === undefined ? clean : "error";
    const verdict = this.#peer && (this.#peer.closeInfo?.reason ?? "none");
    return { ...this.#input, ending, error: this.#error, lost, overdue, verdict };
  }

  /** For node:net and node:tls, on either side. It keeps its own half open until the link is back. */
  useSocket(socket) {
    this.#watch?.(socket, { sendTimeout: 100_000 });
    socket.on("error", this.#fail).on("close", this.finished.give);
    this.#keepAlive(socket);
    const ended = this.#read(socket);
    const read = this.scene.ownerEndsFirst ? Promise.race([ended, this.#hasInput]) : ended;
    Promise.all([read, this.#write(socket)]).then(() => socket.end());
    this.connected.give();
  }

  useRequest(request) {
    const { output } = this.scene;
    let response;
    request.on("error", (error) => {
      this.#fail(error);
      if (response === undefined) this.finished.give();
    });
    request.on("response", (it) => {
      this.#peer = this.#watch?.(it);
      response = it.on("error", this.#fail).on("close", this.finished.give);
      this.#read(response);
    });
    request.on("socket", (socket) => {
      if (socket.connecting) socket.once("connect", () => this.#keepAlive(socket));
      else this.#keepAlive(socket);
    });
    request.setHeader("content-length", output);
    if (output === 0) request.end();
    else {
      request.flushHeaders();
      this.#write(request).then(() => request.end());
    }
    this.connected.give();
  }

  /** For a node:http server. It ends its response, whose last byte it holds back, after the outage. */
  useExchange(request, response) {
    const { output: size, fin } = this.scene;
    const closed = (stream) => new Promise((resolve) => stream.on("close", resolve));
    Promise.all([closed(request), closed(response)]).then(this.finished.give);
    request.on("error", this.#fail);
    this.#watch?.(response, { sendTimeout: 100_000 });
    let answered = false;
    response.on("error", this.#fail).on("close", () => {
      // A client that has sent its FIN has left, and what counts then is its request.
      if (!answered && !fin) this.#fail(new Error("The response closed early"));
    });
    response.setHeader("content-length", size + 1);
    this.#keepAlive(request.socket);
    const output = this.scene.piped ? new PassThrough() : response;
    if (this.scene.piped) output.pipe(response);
    Promise.all([this.#read(request), this.#write(output)]).then(() => {
      if (this.#error !== undefined) return;
      answered = true;
      output.end(bytesAt(size, 1));
    });
    this.connected.give();
  }

  async useFetch(url) {
    const { upload } = this.scene;
    this.connected.give();
    try {
      // Kept, since Node cancels the unread body of a response that is collected.
      this.response = await fetch(url, upload && { method: "POST", body: bytesAt(0, upload.size) });
      await this.#readingStarts();
      for await (const chunk of this.response.body) {
        this.#input.add(chunk);
        if (this.scene.reading === "slow") await this.#digest(chunk);
      }
      this.#ended = true;
    } catch (error) {
      this.#fail(error);
    }
    this.finished.give();
  }

  #fail = (error) => {
    if (!this.finished.given) this.#error ??= String(error.cause?.code ?? error.code ?? error);
  };

  #readingStarts() {
    const { reading, readAt } = this.scene;
    if (reading === "paused") return this.cues.mended;
    return reading === "late" ? this.cues.at(readAt) : Promise.resolve();
  }

  #digest(chunk) {
    return Promise.race([sleep(chunk.length / PACE), this.cues.mended]).then(() => sleep(2));
  }

  /** Resolves at a clean end. */
  #read(stream) {
    stream.pause().on("data", (chunk) => {
      this.#input.add(chunk);
      if (this.#input.bytes === this.scene.input) this.#hasInput.give();
      if (this.scene.reading !== "slow") return;
      stream.pause();
      this.#digest(chunk).then(() => stream.resume());
    });
    this.#readingStarts().then(() => stream.resume());
    return new Promise((resolve) => stream.on("end", () => resolve(this.#ended = true)));
  }

  /** Resolves when all is written and the link is back. */
  async #write(stream) {
    const { upload, write } = this.scene;
    await this.cues.before;
    if (upload) stream.write(bytesAt(0, upload.size));
    if (write) await this.cues.at(write.at);
    if (write && !this.hasHeard) stream.write(bytesAt(upload?.size ?? 0, write.size));
    await this.cues.mended;
  }

  async #keepAlive(socket) {
    if (this.scene.keepAlive === undefined) return;
    const { at, settings } = this.scene.keepAlive;
    if (at !== "connect") await (at === "before" ? this.cues.before : this.cues.at(at));
    if (!this.hasHeard) socket.setKeepAlive(true, ...settings);
  }
}
