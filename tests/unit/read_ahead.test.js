import { expect, test } from "vitest";
import { Allowance } from "../../core/connection/allowance.ts";
import { ReadAhead } from "../../core/connection/read_ahead.ts";
import { digest, KiB, MiB, pattern } from "../../scripts/common/pattern.js";

const drain = (buffer) => Array.from({ length: 1000 }, () => buffer.shift()).filter(Boolean);

test("single bytes are packed into a few chunks", () => {
  const buffer = new ReadAhead(MiB, { regulate() {} });
  const bytes = pattern(60 * KiB);
  for (let i = 0; i < bytes.length; i++) buffer.push(bytes.subarray(i, i + 1));
  const chunks = drain(buffer);
  expect(chunks.length).toBe(4);
  expect(digest(chunks)).toBe(digest(bytes));
});

test("past their first 64 KiB all buffers share one allowance, and wake when there is room", () => {
  const chunk = new Uint8Array(64 * KiB);
  const woken = [];
  const allowance = new Allowance();
  const buffers = Array.from({ length: 100 }, (_, i) => {
    const buffer = new ReadAhead(
      MiB,
      { regulate: () => buffer.isFull() || woken.push(i) },
      allowance,
    );
    while (!buffer.isFull()) buffer.push(chunk);
    return buffer;
  });
  const borrowed = buffers.reduce((sum, { size }) => sum + size - 64 * KiB, 0);
  expect(borrowed).toBeGreaterThan(56 * MiB);
  expect(borrowed).toBeLessThanOrEqual(64 * MiB);
  expect(buffers[99].size).toBe(64 * KiB);
  buffers[0].shift();
  expect(woken).toEqual([59]);
});

test("the input of peers that have left has a shared bound, until it is read", () => {
  const chunk = new Uint8Array(64 * KiB);
  const allowance = new Allowance();
  const fill = (departed) => {
    const buffer = new ReadAhead(MiB, { regulate() {} }, allowance);
    if (departed) buffer.peerLeft();
    while (!buffer.isFull()) buffer.push(chunk);
    if (departed) buffer.retire();
    return buffer;
  };
  const first = fill(true);
  expect(first.size).toBeGreaterThan(32 * MiB);
  expect(fill(false).size).toBeGreaterThan(MiB);
  const rest = Array.from({ length: 50 }, () => fill(true));
  const borrowed = [first, ...rest].reduce((sum, { size }) => sum + size - 64 * KiB, 0);
  expect(borrowed).toBeLessThanOrEqual(128 * MiB);
  expect(rest.at(-1).size).toBe(64 * KiB);
  drain(first);
  expect(fill(true).size).toBeGreaterThan(30 * MiB);
});
