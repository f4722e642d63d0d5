import { createHash } from "node:crypto";

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** @type {Uint8Array} */
let longest = new Uint8Array(0);

/**
 * Seeded bytes that do not repeat, so that a lost, doubled or moved byte changes the digest.
 * Those of the default seed are shared, and must not be changed.
 * @type {(size: number, seed?: number) => Uint8Array}
 */
export function pattern(size, seed = 1) {
  if (seed !== 1) return generate(size, seed);
  if (longest.length < size) longest = generate(size, seed);
  return longest.subarray(0, size);
}

/** @type {(size: number, seed: number) => Uint8Array} */
function generate(size, seed) {
  const words = new Uint32Array(Math.ceil(size / 4));
  for (let i = 0, state = seed; i < words.length; i++) {
    words[i] = state = Math.imul(state, 1664525) + 1013904223;
  }
  return new Uint8Array(words.buffer, 0, size);
}

/**
 * The length and hash of some chunks: short enough to show in a failed assertion.
 * @type {(...chunks: (Uint8Array | Uint8Array[])[]) => string}
 */
export function digest(...chunks) {
  const hash = createHash("sha1");
  let size = 0;
  for (const chunk of chunks.flat()) {
    hash.update(chunk);
    size += chunk.length;
  }
  return `${size} bytes, ${hash.digest("hex")}`;
}
