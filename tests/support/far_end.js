// Remote control for far_end_process.js, whose Peer class lists the verbs.

import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { dropPackets } from "../../scripts/common/outages.js";
import { node } from "../../scripts/common/toolchain.js";

export class FarEnds {
  #child = spawn(node, [fileURLToPath(new URL("far_end_process.js", import.meta.url))], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  #calls = new Map();
  #lastId = 0;

  constructor() {
    createInterface({ input: this.#child.stdout }).on("line", (line) => {
      const { id, value, error } = JSON.parse(line);
      const { resolve, reject } = this.#calls.get(id);
      this.#calls.delete(id);
      if (error === undefined) resolve(value);
      else reject(new Error(`The far end failed: ${error}`));
    });
  }

  /** A new peer, which is not connected yet. Each of its verbs returns a promise. */
  peer() {
    const peer = ++this.#lastId;
    const call = (verb, ...args) =>
      new Promise((resolve, reject) => {
        const id = ++this.#lastId;
        this.#calls.set(id, { resolve, reject });
        this.#child.stdin.write(`${JSON.stringify({ id, peer, verb, args })}\n`);
      });
    const outages = [];
    const own = {
      then: undefined,
      ports: undefined,
      async connect(address, options = {}) {
        own.ports = [await call("connect", address, options), address.port];
      },
      /** Drops its packets, for `duration` ms or until the result is called. */
      async vanish(duration) {
        // Silence counts only once the socket is tuned. That takes three timers in a row, and so
        // does this wait, so that a pause of the process cannot reorder them.
        for (let i = 0; i < 3 && duration === undefined; i++) await sleep(110);
        outages.push(await dropPackets(...own.ports, duration));
        return outages.at(-1);
      },
      async dispose() {
        await Promise.all(outages.map((lift) => lift()));
        await call("close");
      },
    };
    return new Proxy(own, { get: (_, verb) => verb in own ? own[verb] : call.bind(null, verb) });
  }
}
