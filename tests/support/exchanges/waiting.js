// The waits that the judge and its servers share.

import { setImmediate as turn, setTimeout as sleep } from "node:timers/promises";

/** A watchdog, not a measure: only a failing exchange waits this long. */
export const PATIENCE = 20_000;

/** Whether `promise` resolves in time. */
export function within(ms, promise) {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, false);
    promise.then(() => (clearTimeout(timer), resolve(true)));
  });
}

/** Three timers in a row, so that the event loop gets its turns even if the process is paused. */
export async function settle(ms) {
  for (let i = 0; i < 3; i++) await sleep(ms / 3);
}

/** A busy Deno polls its sockets once in 61 turns, and reads the control channel on another thread. */
export async function polled() {
  const turns = "Deno" in globalThis ? 62 : 0;
  for (let i = 0; i < turns; i++) await turn();
}

/** Named events that each happen once, and can be awaited before or after that. */
export class Events {
  #all = new Map();

  #named(name) {
    if (!this.#all.has(name)) {
      const event = {};
      event.promise = new Promise((resolve) => event.resolve = resolve);
      this.#all.set(name, event);
    }
    return this.#all.get(name);
  }

  fire = (name, value) => this.#named(name).resolve(value);
  when = (name) => this.#named(name).promise;
}
