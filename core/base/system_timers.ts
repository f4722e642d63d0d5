/**
 * The runtime's timers and monotonic time. They are taken as Hangup loads, so that the fake timers
 * of one test cannot stop the clock for the rest of the process.
 */

declare const setImmediate: ((callback: () => void) => unknown) | undefined;

export interface SystemTimers {
  readonly setTimeout: (callback: () => void, delay: number) => unknown;
  readonly clearTimeout: (timer: never) => void;
  readonly setImmediate: (callback: () => void) => unknown;
  readonly now: () => number;
  /** Whether a test runner had replaced them already. */
  readonly fake: boolean;
}

export function takeSystemTimers(): SystemTimers {
  const immediate = typeof setImmediate === "function" ? setImmediate : setTimeout;
  return {
    setTimeout: setTimeout.bind(undefined),
    clearTimeout: clearTimeout.bind(undefined),
    setImmediate: immediate.bind(undefined),
    now: performance.now.bind(performance),
    fake: areTimersFake(),
  };
}

/** Jest and Vitest put their clock on the function, and node:test gives it another name. */
export function areTimersFake(): boolean {
  return "clock" in setTimeout || setTimeout.name !== "setTimeout";
}
