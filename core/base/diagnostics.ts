/** What Hangup has found that it cannot do here. */

/** A part of Hangup that works less well than it could, and the cause. */
export interface Degradation {
  readonly feature: string;
  readonly why: string;
}

const degraded = new Map<string, Degradation>();

/** Records the first cause for each feature. */
export function degrade(feature: string, why: string): void {
  if (!degraded.has(feature)) degraded.set(feature, Object.freeze({ feature, why }));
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
