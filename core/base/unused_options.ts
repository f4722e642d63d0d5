/** Warns of options that do nothing. An error would stop programs that have always passed them. */

import { warn } from "./channel.ts";

/** Options that are built from data could have any number of names. */
const MOST_WARNINGS = 100;
const LONGEST_NAME = 60;

const warned = new Set<string>();

/** Warns once for each action and name. It never shows a value, which may be a secret. */
export function warnOfUnused(
  action: string,
  prefix: string,
  options: Record<string, unknown>,
  used: readonly string[],
): void {
  for (const key of Object.keys(options)) {
    if (used.includes(key) || options[key] === undefined) continue;
    const name = key.slice(0, LONGEST_NAME);
    const message = `Hangup does not use the option ${JSON.stringify(prefix + name)} to ${action}.`;
    if (warned.has(message) || warned.size >= MOST_WARNINGS) continue;
    warned.add(message);
    const meant = likelySpellings(name, used).map((it) => `"${prefix}${it}"`).join(" or ");
    warn(`${message} ${meant ? `Did you mean ${meant}?` : `It uses ${used.join(", ")}.`}`);
  }
}

function likelySpellings(name: string, known: readonly string[]): string[] {
  const plain = (text: string): string => text.toLowerCase().replace(/[^a-z]|ms$/g, "");
  const typed = plain(name);
  for (let slips = 0; slips <= (typed.length < 6 ? 1 : 2); slips++) {
    const near = known.filter((it) => isWithin(slips, typed, plain(it)));
    if (near.length > 0) return near;
  }
  return typed.length < 4 ? [] : known.filter((it) => plain(it).includes(typed));
}

/** A slip is a letter that is missing, extra or wrong, or two that have changed places. */
function isWithin(slips: number, a: string, b: string): boolean {
  if (a === b) return true;
  if (a[0] === b[0]) return isWithin(slips, a.slice(1), b.slice(1));
  const skips: [number, number][] = [[0, 1], [1, 0], [1, 1]];
  if (a[0] === b[1] && a[1] === b[0]) skips.push([2, 2]);
  return slips > 0 && skips.some(([i, j]) => isWithin(slips - 1, a.slice(i), b.slice(j)));
}
