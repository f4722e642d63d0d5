/** All of Hangup's timers, in a binary heap under one system timer. */

import { pendingRoot, runInContext } from "./context.ts";
import { areTimersFake, takeSystemTimers } from "./system_timers.ts";

/** The longest delay that `setTimeout` takes. */
const MAX_DELAY = 2 ** 31 - 1;
/** Timers that are due together run in slices of this many ms, so that I/O gets its turns. */
const SLICE = 1;
/** A slice has at least this many, since a process that is preempted uses up its time on one. */
const LEAST_PER_SLICE = 24;

let system = /* @__PURE__ */ takeSystemTimers();
const heap: Timer[] = [];
let systemTimer: unknown;
let systemTimerAt = Infinity;
let refs = 0;
let ticking = false;
/** When the last slice ended, if it left timers that were due. */
let behindSince: number | undefined;
let separate: WeakMap<Timer, unknown> | undefined;
let urgent: Timer | undefined;
let nextTurnQueue: (() => void)[] = [];
let turnsWithoutPoll = 0;

let setReferenced = (systemTimer: unknown, referenced: boolean): void =>
  void (systemTimer as Partial<Record<"ref" | "unref", () => void>>)
    [referenced ? "ref" : "unref"]?.();

/** For a runtime whose timers have no `ref()` and `unref()` methods. */
export function referenceTimersWith(set: typeof setReferenced): void {
  setReferenced = set;
}

/** For a runtime whose event loop, while it is busy, can run `turns` times and poll no socket. */
export function allowTurnsWithoutPoll(turns: number): void {
  turnsWithoutPoll = turns;
}

/** Gives each timer a system timer of its own. */
export function useSeparateTimers(): void {
  separate ??= new WeakMap();
}

export function sharesOneTimer(): boolean {
  return separate === undefined;
}

/** Lets one timer, whenever it is due, pass the thousands that may have been due before it. */
export function makeUrgent(timer: Timer): void {
  urgent = timer;
}

/** Monotonic milliseconds. */
export function now(): number {
  if (system.fake && !areTimersFake()) {
    system = takeSystemTimers();
    reschedule();
    if (nextTurnQueue.length > 0) system.setImmediate(runNextTurn);
  }
  return system.now();
}

/** `setImmediate`, with one immediate for all who wait. */
export function nextTurn(callback: () => void): void {
  if (nextTurnQueue.push(callback) === 1) system.setImmediate(runNextTurn);
}

/** Calls back once the runtime is due to poll its sockets, which on most is at once. */
export function whenPollIsDue(callback: () => void, turns = turnsWithoutPoll): void {
  if (turns === 0) callback();
  else nextTurn(() => whenPollIsDue(callback, turns - 1));
}

function runNextTurn(): void {
  const callbacks = nextTurnQueue;
  nextTurnQueue = [];
  for (const callback of callbacks) callback();
}

/** Keeps the process alive from a call with `true` until the matching call with `false`. */
export function refProcess(ref: boolean): void {
  if (separate !== undefined) return;
  refs += ref ? 1 : -1;
  if (refs !== (ref ? 1 : 0)) return;
  if (systemTimer === undefined) reschedule();
  else setReferenced(systemTimer, ref);
}

/** Calls `callback` once each time it is set. A timer does not keep the process alive. */
export class Timer {
  at = 0;
  /** The place in the heap, or -1 when not set. */
  slot = -1;
  readonly callback: () => void;

  constructor(callback: () => void) {
    this.callback = callback;
  }

  /** Sets the timer, in place of any earlier setting. */
  after(delay: number): void {
    this.cancel();
    if (delay === Infinity) return;
    if (separate !== undefined) {
      return void separate.set(this, system.setTimeout(this.callback, clampDelay(delay)));
    }
    // Long waits end on a common grid, at most 1/64 late, so that thousands share a wake-up.
    const grid = delay < 128 ? 1 : Math.min(256, 2 ** Math.floor(Math.log2(delay / 64)));
    this.at = Math.ceil((now() + Math.max(delay, 1)) / grid) * grid;
    sift(this, heap.length);
    if (this.at < systemTimerAt) reschedule();
  }

  cancel(): void {
    if (separate?.has(this)) system.clearTimeout(separate.get(this) as never);
    if (this.slot < 0) return;
    const last = heap.pop()!;
    if (last !== this) sift(last, this.slot);
    this.slot = -1;
  }
}

/** Resolves after `delay`, and keeps the process alive until then. */
export async function sleep(delay: number): Promise<void> {
  refProcess(true);
  await new Promise<void>((resolve) => new Timer(resolve).after(delay));
  refProcess(false);
}

/** Moves `timer` from the vacant `slot` to where it belongs. */
function sift(timer: Timer, slot: number): void {
  for (;;) {
    let next = (slot - 1) >> 1;
    if (slot === 0 || heap[next]!.at <= timer.at) {
      next = 2 * slot + 1;
      if (next + 1 < heap.length && heap[next + 1]!.at < heap[next]!.at) next++;
      if (next >= heap.length || heap[next]!.at >= timer.at) break;
    }
    place(heap[next]!, slot);
    slot = next;
  }
  place(timer, slot);
}

function place(timer: Timer, slot: number): void {
  heap[slot] = timer;
  timer.slot = slot;
}

function clampDelay(delay: number): number {
  return Math.min(Math.max(Math.ceil(delay), 1), MAX_DELAY);
}

function reschedule(): void {
  if (ticking) return;
  if (systemTimer !== undefined) system.clearTimeout(systemTimer as never);
  systemTimer = undefined;
  systemTimerAt = heap[0]?.at ?? Infinity;
  if (systemTimerAt === Infinity && refs === 0) return;
  const delay = clampDelay(systemTimerAt - system.now());
  // A system timer keeps its async context alive, and would pass it on to every callback.
  runInContext(undefined, () => systemTimer = system.setTimeout(tick, delay));
  if (refs === 0) setReferenced(systemTimer, false);
  pendingRoot()?.then(reschedule);
}

function tick(): void {
  systemTimer = undefined;
  ticking = true;
  try {
    const time = now();
    // When a busy event loop leaves timers far behind, the slice grows so that they keep up.
    const lag = time - (heap[0]?.at ?? time);
    const sliceEnd = time + Math.max(SLICE, Math.min((time - (behindSince ?? time)) / 4, lag / 50));
    behindSince = undefined;
    if (urgent !== undefined && urgent.slot >= 0 && urgent.at <= time) {
      urgent.at = -Infinity;
      sift(urgent, urgent.slot);
    }
    let fired = 0;
    for (let timer = heap[0]; timer !== undefined && timer.at <= time; timer = heap[0]) {
      timer.cancel();
      timer.callback();
      if (++fired < LEAST_PER_SLICE || now() < sliceEnd) continue;
      if (heap[0] !== undefined && heap[0].at <= time) behindSince = now();
      break;
    }
  } finally {
    ticking = false;
    reschedule();
  }
}
