// protect() and hangup/register, in processes of their own.

import { existsSync } from "node:fs";
import { describe, expect } from "vitest";
import { runtimes } from "../../../scripts/common/toolchain.js";
import { bun14, runtime, test } from "../../support/harness.js";
import { preload, report, start, withFewDescriptors } from "../../support/programs.js";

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

describe.concurrent("several threads", () => {
  const run = (scene, name) => {
    scene.needsKernel();
    scene.needsIsolation();
    return report(scene, "protected_threads", [name], { env: { HANGUP_PEER_TIMEOUT: "2000" } });
  };

  test("a Worker is protected while the main thread is blocked", async ({ scene }) => {
    expect(await run(scene, "blocked")).toBe(true);
  });

  test("the owner and onLost hear of what another thread gives up", async ({ scene }) => {
    expect(await run(scene, "elsewhere")).toEqual({ code: "ETIMEDOUT", heard: 1 });
  });

  test("a Worker that is terminated holds no socket open", async ({ scene }) => {
    expect(await run(scene, "terminated")).toEqual({ open: 0, left: 0 });
  });
});

describe.concurrent("in a sandbox", () => {
  const run = (scene, how) => {
    scene.needsKernel();
    scene.needsIsolation();
    const command = ["python3", "tests/programs/sandboxed.py", how, ...runtimes[runtime]];
    return report(scene, "protect_sandboxed", [], { command });
  };
  const refused = (feature) => [{ feature, why: expect.stringContaining("failed with EPERM") }];

  test("without socketpair it says so, and still ends the socket", async ({ scene }) => {
    expect(await run(scene, "socketpair")).toEqual({
      degraded: refused("socketpair"),
      lost: 1,
      open: 0,
    });
  });

  test("MPTCP sockets of one listener are told apart", async ({ scene }) => {
    scene.needs(existsSync("/proc/sys/net/mptcp"), "it needs MPTCP");
    expect(await run(scene, "mptcp")).toEqual({ lost: 3, open: 0 });
  });
});

test("without the detector, no cut looks whole or costs input", async ({ scene }) => {
  scene.needsIsolation();
  // Deno cannot shorten the 75 s between probes, and Bun 1.4 reveals only node:http's sockets.
  const heard = bun14 ? "open" : runtime === "deno" ? "probed" : "error";
  expect(await report(scene, "portable_protect")).toEqual({
    // Bun lists no handles, and Deno's TLS would take the failure for an end.
    "older": runtime === "bun" ? "open" : heard,
    "tls.connect": runtime === "deno" ? "open" : heard,
    "net.connect": heard,
    "new Socket": heard,
    "after a FIN": heard,
    "no length": bun14 ? "error" : heard,
    "with unread input": "open",
  });
});
