// Times the callbacks of Hangup's one timer. Import it first, since Hangup takes `setTimeout` as it
// loads.

import { threadTime } from "../clocks.js";

const real = globalThis.setTimeout;
let longest = 0;

/** @type {(callback: () => void, delay: number) => unknown} */
function setTimeout(callback, delay) {
  return real(() => {
    const began = threadTime();
    callback();
    longest = Math.max(longest, (threadTime() - began) / 1000);
  }, delay);
}

Reflect.set(globalThis, "setTimeout", setTimeout);

/** Once Hangup has loaded, other code gets the real one. */
export function stopWrapping() {
  globalThis.setTimeout = real;
}

/** The longest callback since the last call, in ms. */
export function takeLongest() {
  const taken = longest;
  longest = 0;
  return taken;
}
