// What only a whole process shows: descriptors, unhandled rejections, and when it exits.

import { describe, expect } from "vitest";
import { runtimesWithGc } from "../../../scripts/common/toolchain.js";
import { deno28, kernelModes, QUIET, runtime, sleep, test } from "../../support/harness.js";
import { LOOPBACK } from "../../support/pairs.js";
import { report, start } from "../../support/programs.js";

describe.concurrent.for(kernelModes)("kernel: %s", (kernel) => {
  test("hundreds of peers leave unheeded, and no socket remains", async ({ scene }) => {
    scene.needs(process.platform === "linux", "it reads /proc");
    const server = start(scene, "tests/programs/heedless_server.js", [kernel, 300]);
    const [, port] = await server.printed(/port (\d+)/);
    await Promise.all(Array.from({ length: 300 }, async (_, i) => {
      const far = await scene.client({ ...LOOPBACK, port: Number(port) });
      await far.receive(1);
      await far.send(i % 5 * 20_000);
      await far[["halfClose", "close", "reset"][i % 3]]();
    }));
    const { code, stdout, stderr } = await server.finished;
    expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
    expect(stdout).toContain("peak 300, leaked 0, CLOSE_WAIT 0");
  });

  test("a process exits by itself, and unawaited failures are silent", async ({ scene }) => {
    const reported = report(scene, "careless", [kernel]);
    if (!deno28 || kernel) return expect(await reported).toEqual(["local", "reset"]);
    // Deno 2.8 keeps a closed socket open under a write that is waiting, so the peer sees no end.
    expect(await Promise.race([reported.catch(String), sleep(4 * QUIET)])).toBe(undefined);
  });

  test("a connection that is not being read keeps the process alive", async ({ scene }) => {
    const far = scene.peer();
    const { port } = await far.listen(LOOPBACK);
    const client = start(scene, "tests/programs/waiting_client.js", [kernel, port]);
    await Promise.all([far.accepted(), client.printed(/connected/)]);
    await far.send(1000);
    expect(await Promise.race([client.finished, sleep(QUIET)])).toBe(undefined);
    await far.reset();
    expect(await client.finished).toEqual({ code: 0, stdout: "connected\nreset\n", stderr: "" });
  });
});

const flags = runtime === "deno" ? [[], ["--unstable-no-legacy-abort"]] : [[]];

test.for(flags)("watches survive collection, and let requests go %s", async (flags, { scene }) => {
  const command = [...runtimesWithGc[runtime], ...flags];
  expect(await report(scene, "collected", [], { command })).toEqual({
    results: Array(runtime === "node" ? 1 : 2).fill({ aborted: 10, collected: true }),
    copyFollowed: true,
  });
});

if (runtime === "node") {
  test("cluster workers and threads each watch their own sockets", async ({ scene }) => {
    scene.needsKernel();
    const ending = { reason: "eof", detectedBy: "kernel" };
    expect(await report(scene, "clustered")).toEqual([ending, ending, ending]);
  });
}
