import type { ServerResponse } from "node:http";
import { shadow } from "../shadow.ts";

/** Remembers whether a response waits for `drain`. Bun forgets that before it tells of a reset. */
export class WriteBacklog {
  waiting = false;
  readonly #res: ServerResponse;
  readonly #unshadow: () => void;
  /** Most responses never wait, and get no listener. */
  #drained: (() => void) | undefined;

  constructor(res: ServerResponse) {
    const write = res.write as (...rest: unknown[]) => boolean;
    this.#res = res;
    this.#unshadow = shadow(res, "write", (...rest: unknown[]) => {
      const taken = write.apply(res, rest);
      this.#note(!taken && res.writableLength > 0);
      return taken;
    });
    this.#note(res.writableNeedDrain);
  }

  stop(): void {
    this.#unshadow();
    if (this.#drained !== undefined) this.#res.off("drain", this.#drained);
  }

  #note(waiting: boolean): void {
    this.waiting = waiting;
    if (!waiting || this.#drained !== undefined) return;
    this.#res.prependListener("drain", this.#drained = () => this.waiting = false);
  }
}
