// protect() and hangup/register, in processes of their own.

import { describe, expect } from "vitest";
import { node, runtimes } from "../../../scripts/toolchain.js";
import { bun14, runtime, test } from "../../support/harness.js";
import { report, start, withFewDescriptors } from "../../support/programs.js";

const preload = {
  node: [node, "--import", "hangup/register"],
  deno: [...runtimes.deno, "--preload", "./register.ts"],
  bun: [...runtimes.bun, "--preload", "hangup/register"],
}[runtime];

describe.concurrent("hangup/register", () => {
  const run = (scene, value) =>
    start(scene, "tests/programs/shows_keepalive.js", [], {
      command: preload,
      env: { HANGUP_PEER_TIMEOUT: value },
    }).finished;

  test("protects from a preload flag, silently, and lets the process exit", async ({ scene }) => {
    scene.needsKernel();
    expect(await run(scene, "9000")).toEqual({
      code: 0,
      stdout: "probed within 3 s\n",
      stderr: "",
    });
  });

  test.for(["30s", "500"])("refuses a budget of %s at start", async (value, { scene }) => {
    const { code, stdout, stderr } = await run(scene, value);
    expect([code, stdout]).toEqual([1, ""]);
    expect(stderr).toContain(
      `HANGUP_PEER_TIMEOUT must be a whole number of ms, at least 2000, received "${value}"`,
    );
  });

  test("without the detector, says why once and uses the runtime's keepalive", async ({ scene }) => {
    scene.needsKernel();
    const env = { HANGUP_PEER_TIMEOUT: "12000" };
    const program = start(scene, "tests/programs/shows_keepalive.js", ["no detector"], { env });
    const { code, stdout, stderr } = await program.finished;
    // Bun 1.4 reveals no socket.
    expect([code, stdout]).toEqual([0, bun14 ? "not probed\n" : "probed within 4 s\n"]);
    expect(stderr).toMatch(/^Hangup: .*riscv64\n$/);
  });
});

describe.concurrent("a shared descriptor table", () => {
  test("no live socket is ended while Workers reuse descriptors", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { lost, opened, failures } = await report(scene, "descriptor_churn");
    expect(failures).toEqual([]);
    expect(Math.min(lost, opened)).toBeGreaterThan(0);
  });

  test("numbers that are reused in a large table are covered", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    expect(await report(scene, "large_table")).toEqual({ endings: ["ETIMEDOUT"], sockets: 2160 });
  });

  test("a process that is out of descriptors still has its dead sockets ended", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    expect(await report(scene, "protect_starved", [], { command: withFewDescriptors })).toBe(
      "ETIMEDOUT",
    );
  });
});
