/** @type {(values: number[], share: number) => number} */
export function quantile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.round((values.length - 1) * share)];
}

/**
 * The median, and the quartiles either side of it.
 * @type {(values: number[], digits?: number) => string}
 */
export function summary(values, digits = 2) {
  const [low, median, high] = [0.25, 0.5, 0.75].map((at) => quantile(values, at).toFixed(digits));
  return `${median} (${low}–${high})`;
}

/**
 * Each round's value over the same round's baseline.
 * @type {(values: number[], baseline: number[]) => number[]}
 */
export const ratios = (values, baseline) => values.map((value, round) => value / baseline[round]);
