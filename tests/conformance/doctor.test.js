// `hangup doctor`, as built, in the runtime under test.

import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { deno, node, root, runtimes } from "../../scripts/common/toolchain.js";
import { runtime, sleep, test } from "../support/harness.js";
import { launch } from "../support/programs.js";

const CLI = join(root, "dist/cli.js");
const NEED_THE_DETECTOR = [
  "socket-fin-unread",
  "http-upload",
  ...runtime === "deno" ? ["serve-post"] : [],
  "protect-probes",
];

const hangup = (scene, args, command = [...runtimes[runtime], CLI]) =>
  launch(scene, [...command, ...args]);

async function examine(scene, command) {
  const { code, stdout, stderr } = await hangup(scene, ["doctor", "--json"], command).finished;
  expect(stderr).toBe("");
  const report = JSON.parse(stdout);
  expect(code, stdout).toBe(report.ok ? 0 : 1);
  return report;
}

const failures = ({ checks }) => checks.filter(({ ok }) => !ok).map(({ id }) => id);

/** The command over a library that `source` has changed. There, `real` is the library as it is. */
function withLibrary(scene, source) {
  const folder = mkdtempSync(join(tmpdir(), "hangup-"));
  scene.defer(() => rmSync(folder, { recursive: true }));
  const real = JSON.stringify(new URL("../../dist/mod.js", import.meta.url));
  cpSync(CLI, join(folder, "cli.js"));
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  writeFileSync(
    join(folder, "mod.js"),
    `import * as real from ${real}; export * from ${real}; ${source}`,
  );
  return [...runtimes[runtime], join(folder, "cli.js")];
}

/** Bun needs no flag or package for the detector, so there it is made to fail as it loads. */
const WITHOUT_FFI = `import ffi from "bun:ffi";
  ffi.dlopen = () => { throw new Error("no libc"); };`;

describe.concurrent("hangup doctor", () => {
  test("passes, and prints a table", async ({ scene }) => {
    if (process.platform === "linux") scene.needsKernel();
    const { code, stdout, stderr } = await hangup(scene, ["doctor"]).finished;
    expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: "" });
    expect(stdout).toMatch(new RegExp(`^Hangup on ${runtime} \\d`));
    expect(stdout).toMatch(/^TCP: RST, while being read +reset +reset +ok$/m);
    expect(stdout).toMatch(/\nPassed: .*\n$/);
  });

  test("--json gives the same", async ({ scene }) => {
    scene.needsKernel();
    const { checks, ...rest } = await examine(scene);
    expect(rest).toEqual({
      ok: true,
      runtime,
      version: process.versions[runtime],
      platform: "linux",
      arch: process.arch,
      release: expect.any(String),
      kernel: true,
      degraded: [],
      notes: [],
    });
    expect(checks[1]).toEqual({
      id: "tcp-fin",
      name: "TCP: FIN, while being read",
      saw: "eof",
      promised: ["eof"],
      ok: true,
    });
    const left = expect.stringMatching(/^(eof|gone)$/);
    expect(Object.fromEntries(checks.map(({ id, saw }) => [id, saw]))).toEqual({
      "kernel": "on",
      "tcp-fin": "eof",
      "tcp-rst": "reset",
      "tcp-fin-unread": "eof",
      "tcp-rst-unread": "reset",
      "socket-fin-unread": "eof",
      "socket-rst-unread": "reset",
      "http-waiting": "eof",
      "http-upload": "eof",
      "http-success": "complete",
      ...runtime !== "node" &&
        { "serve-waiting": left, "serve-post": left, "serve-success": "complete" },
      "protect-finds": "found",
      "protect-probes": "probed",
    });
  });

  test("--help prints the usage", async ({ scene }) => {
    expect(await hangup(scene, ["doctor", "--help"]).finished)
      .toEqual({ code: 0, stdout: expect.stringMatching(/^Usage: hangup doctor/), stderr: "" });
  });

  test.for([
    [[], "no command was given"],
    [["docter"], 'unknown command "docter"'],
    [["doctor", "--jsno"], 'unknown option "--jsno"'],
    [["doctor", "--allow-ffi"], "flags go before the program"],
    [["doctor", "json"], 'unexpected argument "json"'],
  ])("%j is a misuse", async ([args, mistake], { scene }) => {
    const { code, stdout, stderr } = await hangup(scene, args).finished;
    expect({ code, stdout }).toEqual({ code: 2, stdout: "" });
    expect(stderr).toContain(mistake);
    expect(stderr).toContain("Usage: hangup doctor");
  });

  const off = {
    node: { command: [node, "--no-addons", CLI], why: /koffi/, remedy: /without --no-addons/ },
    deno: { command: [deno, "run", "--allow-net", CLI], why: /--allow-ffi/, remedy: /--allow-ffi/ },
    bun: { why: /no libc/, remedy: /--json/ },
  }[runtime];

  test("on Linux with the detector off, it explains and exits 1", async ({ scene }) => {
    scene.needsKernel();
    const command = off.command ?? withLibrary(scene, WITHOUT_FFI);
    const [report, { code, stdout }] = await Promise.all([
      examine(scene, command),
      hangup(scene, ["doctor"], command).finished,
    ]);
    expect(report).toMatchObject({ ok: false, kernel: false });
    expect(failures(report)).toEqual(expect.arrayContaining(["kernel", ...NEED_THE_DETECTOR]));
    expect(report.degraded).toEqual([{
      feature: "kernel",
      why: expect.stringMatching(off.why),
      remedy: expect.stringMatching(off.remedy),
    }]);
    expect(code).toBe(1);
    expect(stdout).toContain(`${report.degraded[0].why}\n  To mend: ${report.degraded[0].remedy}`);
    expect(stdout).toMatch(/\nFailed: /);
  });

  test("on another system, only the portable promises count", async ({ scene }) => {
    const darwin = 'Object.defineProperty(process, "platform", { value: "darwin" });';
    const report = await examine(scene, withLibrary(scene, darwin));
    expect(report).toMatchObject({ ok: true, kernel: false, platform: "darwin" });
    expect(report.checks.find(({ id }) => id === "http-upload"))
      .toMatchObject({ saw: "missed", promised: [], ok: true });
  });

  if (runtime === "deno") {
    test("with no permission, it names the flags", async ({ scene }) => {
      scene.needsKernel();
      // Deno gives every permission to a copy of itself that is started with no word about them.
      const { ok, degraded } = await examine(scene, [
        deno,
        "run",
        "--deny-write",
        "--allow-sys",
        CLI,
      ]);
      expect(ok).toBe(false);
      expect(degraded.map(({ remedy }) => /--allow-\w+/.exec(remedy)?.[0]))
        .toEqual(["--allow-net", "--allow-ffi"]);
    });
  }

  test("it names a system call that a sandbox denies", async ({ scene }) => {
    scene.needsKernel();
    const sandbox = ["python3", join(root, "tests/programs/sandboxed.py"), "socketpair"];
    const { ok, degraded } = await examine(scene, [...sandbox, ...runtimes[runtime], CLI]);
    expect({ ok, degraded }).toEqual({
      ok: true,
      degraded: [{
        feature: "socketpair",
        why: expect.stringContaining("EPERM"),
        remedy: expect.stringMatching(/socketpair.*seccomp/),
      }],
    });
  });

  test("it fails a library that sees less, or raises a false alarm", async ({ scene }) => {
    scene.needsKernel();
    const broken = `
      export const protect = (options) => real.protect({ ...options, filter: () => false });
      export const listen = (options, handler) => real.listen(options, (it) => {
        it.abort();
        return handler(it);
      });`;
    const report = await examine(scene, withLibrary(scene, broken));
    expect(failures(report)).toEqual([
      ...["tcp-fin", "tcp-rst", "tcp-fin-unread", "tcp-rst-unread"],
      ...["protect-finds", "protect-probes"],
    ]);
    expect(report.checks.at(-1).saw).toBe("missed");
    expect(report.degraded.map(({ feature }) => feature)).toContain("protect-probes");
  });

  test("being stopped for longer than its deadline does not fail it", async ({ scene }) => {
    scene.needsKernel();
    const announcing = `export const protect = (options) => {
      console.log("begun");
      return real.protect(options);
    };`;
    const { child, printed, finished } = hangup(scene, ["doctor"], withLibrary(scene, announcing));
    await printed(/begun/);
    // Deno's `child.kill` sends only its first signal.
    process.kill(child.pid, "SIGSTOP");
    await sleep(8000);
    process.kill(child.pid, "SIGCONT");
    const { code, stdout } = await finished;
    expect(code, stdout).toBe(0);
  });
});
