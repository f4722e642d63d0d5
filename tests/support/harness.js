// What every conformance test starts from.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test as base, vi } from "vitest";
import { capabilities } from "../../mod.ts";
import { isIsolated } from "../../scripts/common/namespace.js";
import { FarEnds } from "./far_end.js";
import { digest } from "../../scripts/common/pattern.js";

export { thisRuntime as runtime } from "../../scripts/common/toolchain.js";
export { setTimeout as sleep } from "node:timers/promises";

/** The oldest supported versions, whose known gaps the tests assert. */
export const bun14 = globalThis.Bun?.version.startsWith("1.4.") ?? false;
export const deno28 = globalThis.Deno?.version.deno.startsWith("2.8.") ?? false;

/** The values of the `kernel` option that make a difference on this machine. */
export const kernelModes = capabilities().kernel ? [true, false] : [false];

/** One process for all the files that this worker runs. It exits when the worker does. */
let farEnds;

/** Each case gets a `scene`, which makes what it needs and clears that away afterwards. */
export const test = base.extend({
  scene: async ({ skip }, use) => {
    const cleanups = [];
    const scene = {
      defer: (cleanup) => void cleanups.push(cleanup),
      peer() {
        const peer = (farEnds ??= new FarEnds()).peer();
        scene.defer(() => peer.dispose());
        return peer;
      },
      async client(address, options = {}) {
        const peer = scene.peer();
        await peer.connect(address, options);
        return peer;
      },
      path(name = "socket") {
        const folder = mkdtempSync(join(tmpdir(), "hangup-"));
        scene.defer(() => rmSync(folder, { recursive: true, force: true }));
        const pipe = process.platform === "win32" && name === "socket";
        return (pipe ? "\\\\.\\pipe\\" : "") + join(folder, name);
      },
      /** Skips the case, saying why, unless `available`. CI allows no such skip. */
      needs(available, why) {
        if (available) return;
        if (process.env.HANGUP_REQUIRE_ALL_TESTS) throw new Error(`This test must run, but ${why}`);
        skip(why);
      },
      needsKernel: () => scene.needs(capabilities().kernel, capabilities().whyNot),
      needsIsolation() {
        scene.needs(isIsolated(), process.env.HANGUP_WHY_NOT_ISOLATED || "use npm test");
      },
    };
    await use(scene);
    for (const cleanup of cleanups.reverse()) await cleanup();
  },
});

export function deferred() {
  const result = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
}

/** Polls, for facts that raise no event. */
export async function eventually(holds, timeout = 20_000) {
  for (const start = Date.now(); !await holds();) {
    if (Date.now() - start > timeout) throw new Error(`Never became true: ${holds}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

/** Stops the event loop, as a long computation would. */
export function block(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** Collects what is logged as an error during this case, which must not be a concurrent one. */
export function loggedErrors(scene) {
  const spy = vi.spyOn(console, "error").mockImplementation(() => {});
  scene.defer(() => spy.mockRestore());
  return spy.mock.calls;
}

/** Reads to the end. `ending` is "end", or the reason that a read rejected with. */
export async function readAll(connection) {
  const chunks = [];
  try {
    for await (const chunk of connection) chunks.push(chunk);
    return { received: digest(chunks), ending: "end" };
  } catch (error) {
    return { received: digest(chunks), ending: error.info?.reason ?? error };
  }
}

/** Whether a far end gets back what it sends. */
export async function isEchoed(far) {
  await far.send("ping");
  return await far.receive(4) === "ping";
}

export const text = (bytes) => new TextDecoder().decode(bytes);

/** What a promise rejects with. Fails if it resolves. */
export const rejection = (promise) =>
  promise.then(() => Promise.reject(new Error("It should have been rejected")), (error) => error);

/** Long enough for every detector to have spoken, in a test that proves that none does. */
export const QUIET = 700;
