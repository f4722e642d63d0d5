/** One timer for the whole process, over a binary heap of alarms. */

import { runInContext } from "./context.ts";
import { areTimersFake, takeSystemTimers } from "./system_timers.ts";

/** The longest delay that `setTimeout` takes. */
const MAX_DELAY = 2 ** 31 - 1;
/** Alarms that are due together run in slices of this many ms, so that I/O gets its turns. */
const SLICE = 1.5;

let system = /* @__PURE__ */ takeSystemTimers();
const heap: Alarm[] = [];
let timer: unknown;
let timerAt = Infinity;
let holds = 0;
let ticking = false;
/** When the last slice ended, if it left alarms that were due. */
let behindSince: number | undefined;
let nextTurnQueue: (() => void)[] = [];

let setReferenced = (timer: unknown, referenced: boolean): void =>
  void (timer as Partial<Record<"ref" | "unref", () => void>>)[referenced ? "ref" : "unref"]?.();

/** For a runtime whose timers have no `ref()` and `unref()` methods. */
export function referenceTimersWith(set: typeof setReferenced): void {
  setReferenced = set;
}

/** Monotonic milliseconds. */
export function now(): number {
  if (system.fake && !areTimersFake()) {
    system = takeSystemTimers();
    wind();
    if (nextTurnQueue.length > 0) system.setImmediate(runNextTurn);
  }
  return system.now();
}

/** Calls back after the runtime has polled its sockets, with one immediate for all who wait. */
export function nextTurn(callback: () => void): void {
  if (nextTurnQueue.push(callback) === 1) system.setImmediate(runNextTurn);
}

function runNextTurn(): void {
  const callbacks = nextTurnQueue;
  nextTurnQueue = [];
  for (const callback of callbacks) callback();
}

/** Keeps the process alive from a call with `true` until the matching call with `false`. */
export function holdProcess(hold: boolean): void {
  holds += hold ? 1 : -1;
  if (holds !== (hold ? 1 : 0)) return;
  if (timer === undefined) wind();
  else setReferenced(timer, hold);
}

/** Calls `ring` once each time it is set. An alarm does not keep the process alive. */
export class Alarm {
  at = 0;
  /** The place in the heap, or -1 when not set. */
  slot = -1;
  readonly ring: () => void;

  constructor(ring: () => void) {
    this.ring = ring;
  }

  /** Sets the alarm, in place of any earlier setting. */
  after(delay: number): void {
    this.cancel();
    if (delay === Infinity) return;
    // Long waits end on a common grid, at most 1/64 late, so that thousands share a wake-up.
    const grid = delay < 128 ? 1 : Math.min(256, 2 ** Math.floor(Math.log2(delay / 64)));
    this.at = Math.ceil((now() + Math.max(delay, 1)) / grid) * grid;
    sift(this, heap.length);
    if (this.at < timerAt) wind();
  }

  cancel(): void {
    if (this.slot < 0) return;
    const last = heap.pop()!;
    if (last !== this) sift(last, this.slot);
    this.slot = -1;
  }
}

/** Resolves after `delay`, and keeps the process alive until then. */
export async function sleep(delay: number): Promise<void> {
  holdProcess(true);
  await new Promise<void>((resolve) => new Alarm(resolve).after(delay));
  holdProcess(false);
}

/** Moves `alarm` from the vacant `slot` to where it belongs. */
function sift(alarm: Alarm, slot: number): void {
  for (;;) {
    let next = (slot - 1) >> 1;
    if (slot === 0 || heap[next]!.at <= alarm.at) {
      next = 2 * slot + 1;
      if (next + 1 < heap.length && heap[next + 1]!.at < heap[next]!.at) next++;
      if (next >= heap.length || heap[next]!.at >= alarm.at) break;
    }
    place(heap[next]!, slot);
    slot = next;
  }
  place(alarm, slot);
}

function place(alarm: Alarm, slot: number): void {
  heap[slot] = alarm;
  alarm.slot = slot;
}

function wind(): void {
  if (ticking) return;
  if (timer !== undefined) system.clearTimeout(timer as never);
  timer = undefined;
  timerAt = heap[0]?.at ?? Infinity;
  if (timerAt === Infinity && holds === 0) return;
  const delay = Math.min(Math.max(Math.ceil(timerAt - system.now()), 1), MAX_DELAY);
  // A timer keeps the context in which it was set alive, and passes it on to every alarm.
  runInContext(undefined, () => timer = system.setTimeout(tick, delay));
  if (holds === 0) setReferenced(timer, false);
}

function tick(): void {
  timer = undefined;
  ticking = true;
  try {
    const time = now();
    // On a busy event loop the slice grows with the turn, so that alarms keep up.
    const sliceEnd = time + Math.max(SLICE, (time - (behindSince ?? time)) / 4);
    behindSince = undefined;
    for (let alarm = heap[0]; alarm !== undefined && alarm.at <= time; alarm = heap[0]) {
      alarm.cancel();
      alarm.ring();
      if (now() < sliceEnd) continue;
      if (heap[0] !== undefined && heap[0].at <= time) behindSince = now();
      break;
    }
  } finally {
    ticking = false;
    wind();
  }
}
