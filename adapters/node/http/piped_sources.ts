import type { Readable, Writable } from "node:stream";
import { ignore } from "../../../core/base/promises.ts";
import type { PipedSources } from "../../../core/watch/target.ts";
import { destinationsOf } from "../internals.ts";

/** Either takes every pipe apart. HTTP/2 emits both for a stream that was cancelled. */
const ENDINGS = ["finish", "close"];

/** A stream of the old kind, such as that of Express's `send`, has no `destroy`. */
type Source = Pick<Readable, "on"> & Partial<Readable>;

/** Responses and links of a chain that keep no source alive, though their pipes may not be apart yet. */
const givenUp = new WeakSet<object>();

/**
 * The streams that are piped into a response. A destination keeps no list of them. It is told of each
 * by `pipe`, and again by `unpipe` when it closes, which reveals those from before the watch. The
 * same then happens to each source that is destroyed, and so on up a chain.
 */
export class NodePipedSources implements PipedSources {
  readonly #res: Writable;
  readonly #known = new Set<Source>();
  #cut: (() => void) | undefined;
  #closed = false;
  #destroyAtClose = false;

  constructor(res: Writable) {
    this.#res = res.on("pipe", this.#piped).on("unpipe", this.#unpiped);
    for (const event of ENDINGS) res.prependListener(event, this.#closing);
  }

  stop(): void {
    this.#res.off("pipe", this.#piped).off("unpipe", this.#unpiped);
    for (const event of ENDINGS) this.#res.off(event, this.#closing);
  }

  destroy(cut: () => void): void {
    this.#cut = cut;
    givenUp.add(this.#res);
    // Each pipe has a listener for this event, and one is ours.
    if (this.#known.size > 0 || this.#res.listenerCount("unpipe") > 1) cut();
    for (const source of this.#known) destroyIfUnwanted(source);
  }

  /** It goes by `finished`, since HTTP/2 sets `writableEnded` when the stream closes, too. */
  destroyIfNeverEnded(): void {
    if ((this.#res as Writable & { finished?: boolean }).finished) this.stop();
    else if (this.#closed) this.destroy(ignore);
    else this.#destroyAtClose = true;
  }

  readonly #closing = (): void => {
    if (this.#closed) return;
    this.#closed = true;
    if (this.#destroyAtClose) this.destroy(ignore);
  };

  /** A library may open its file only after the client has left. */
  readonly #piped = (source: Source): void => {
    if (this.#cut === undefined) return void this.#known.add(source);
    queueMicrotask(this.#cut);
    destroyIfUnwanted(source);
  };

  readonly #unpiped = (source: Source): void => {
    // The verdict may come a moment after the close.
    if (this.#closed && this.#cut === undefined) return void this.#known.add(source);
    const known = this.#known.delete(source);
    if (this.#cut !== undefined && !known) destroyIfUnwanted(source);
  };
}

/** In a microtask, so that a second `pipe` on the next line counts. */
function destroyIfUnwanted(source: Source): void {
  queueMicrotask(() => {
    if (source.destroyed || source.destroy === undefined) return;
    if (destinationsOf(source as Readable).some((other) => !givenUp.has(other as object))) return;
    givenUp.add(source);
    source.on("error", ignore).on("pipe", destroyIfUnwanted).on("unpipe", destroyIfUnwanted);
    source.destroy();
  });
}
