import type { ServerResponse } from "node:http";
import { shadow } from "../shadow.ts";

/** Remembers whether a response waits for `drain`. Bun forgets that before it tells of a reset. */
export class WriteBacklog {
  waiting: boolean;
  readonly stop: () => void;

  constructor(res: ServerResponse) {
    const write = res.write as (...rest: unknown[]) => boolean;
    const drained = (): void => void (this.waiting = false);
    const unshadow = shadow(res, "write", (...rest: unknown[]) => {
      const taken = write.apply(res, rest);
      this.waiting = res.writableLength > 0 && !taken;
      return taken;
    });
    this.waiting = res.writableNeedDrain;
    res.prependListener("drain", drained);
    this.stop = () => {
      unshadow();
      res.off("drain", drained);
    };
  }
}
