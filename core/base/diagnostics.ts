/** What Hangup has found that it cannot do here. */

import { Channel } from "./channel.ts";

/** A part of Hangup that works less well than it could, and the cause. */
export interface Degradation {
  readonly feature: string;
  readonly why: string;
}

const degraded = new Map<string, Degradation>();

const channel = /* @__PURE__ */ new Channel<Degradation>("hangup:degraded");

/** Makes it known once for each feature, however many copies of Hangup there are. */
export function publishDegradation(feature: string, why: string): void {
  channel.publishOnce(feature, { feature, why });
}

/** Records the first cause for each feature. */
export function degrade(feature: string, why: string): void {
  if (degraded.has(feature)) return;
  degraded.set(feature, Object.freeze({ feature, why }));
  // Not from inside a system call's wrapper, whose scratch memory a subscriber could reuse.
  queueMicrotask(() => publishDegradation(feature, why));
}

export function degradations(): Degradation[] {
  return [...degraded.values()];
}

/**
 * Makes a function that says whether something undocumented works. `works` is tried once, on first
 * use, and if it fails or throws, `feature` is recorded as degraded.
 */
export function checked<A extends unknown[]>(
  feature: string,
  why: string,
  works: (...rest: A) => boolean,
): (...rest: A) => boolean {
  let verdict: boolean | undefined;
  return (...rest) => {
    if (verdict !== undefined) return verdict;
    try {
      verdict = works(...rest);
    } catch {
      verdict = false;
    }
    if (!verdict) degrade(feature, why);
    return verdict;
  };
}
