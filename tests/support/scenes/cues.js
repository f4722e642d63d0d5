// How a scene learns where the play has got to. The stage gives each cue to every process, so no
// two clocks are compared, and a pause of one process cannot change the order of its steps.

import { setTimeout as sleep } from "node:timers/promises";

export function cue() {
  let give;
  const promise = new Promise((resolve) => give = resolve);
  return Object.assign(promise, {
    given: false,
    give() {
      promise.given = true;
      give();
    },
  });
}

const groups = new Map();

export function cuesOf({ address, outage }) {
  if (!groups.has(address)) {
    const [before, taken, cut, mended] = [cue(), cue(), cue(), cue()];
    const at = (moment) => cut.then(() => Promise.race([sleep(moment * outage.length), mended]));
    groups.set(address, { before, taken, cut, mended, at });
  }
  return groups.get(address);
}

/** Gives a cue to one group, or to all. */
export function giveCue(name, address) {
  for (const [key, cues] of groups) if (key === (address ?? key)) cues[name].give();
}

/** Waits for all of `promises`, but for no longer than `ms`. */
export const within = (ms, promises) => Promise.race([Promise.all(promises), sleep(ms)]);
