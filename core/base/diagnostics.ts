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
