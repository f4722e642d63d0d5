import { createHash } from "node:crypto";

export const KiB = 1024;
export const MiB = 1024 * KiB;

/**
 * Seeded bytes that do not repeat, so that a lost, doubled or moved byte changes the digest.
 * @type {(size: number, seed?: number) => Uint8Array}
 */
export function pattern(size, seed = 1) {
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
