// watch(process.stdin) says "eof" when the parent has gone, and takes no byte.

import { writeFileSync } from "node:fs";
import { describe, expect } from "vitest";
import { runtimes } from "../../../scripts/common/toolchain.js";
import { QUIET, runtime, sleep, test } from "../../support/harness.js";
import { start } from "../../support/programs.js";

const PROGRAM = "tests/programs/watches_stdin.js";
const through = (script, ...args) => ["sh", "-c", script, "sh", ...args, ...runtimes[runtime]];
const KINDS = { "a socket pair": runtimes[runtime], "a pipe": through('cat | "$@"') };

describe.concurrent.each(Object.keys(KINDS))("%s", (kind) => {
  test.for([["reading", true], ["reading", false], ["unread", true]])(
    "%s, kernel: %s",
    async ([mode, kernel], { scene }) => {
      if (kernel) scene.needsKernel();
      const program = start(scene, PROGRAM, [mode, `${kernel}`], { command: KINDS[kind] });
      program.child.stdin.write("hello");
      await program.printed(/watching/);
      await sleep(QUIET);
      expect(program.output.stdout).toBe("watching\n");
      program.child.stdin.end();
      expect(await program.finished)
        .toEqual({ code: 0, stdout: 'watching\neof\n"hello"\neof\n', stderr: "" });
    },
  );
});

test.concurrent("a file is quiet until it has been read", async ({ scene }) => {
  const file = scene.path("input");
  writeFileSync(file, "hello");
  const command = through('file=$1; shift; exec "$@" < "$file"', file);
  expect(await start(scene, PROGRAM, ["file", "true"], { command }).finished)
    .toEqual({ code: 0, stdout: 'watching\nquiet\n"hello"\neof\n', stderr: "" });
});

test.concurrent("a terminal is quiet until Ctrl-D", async ({ scene }) => {
  const command = [
    "python3",
    "-c",
    "import pty, sys; pty.spawn(sys.argv[1:])",
    ...runtimes[runtime],
  ];
  const program = start(scene, PROGRAM, ["reading", "true"], { command });
  await program.printed(/watching/);
  program.child.stdin.write("hello\n");
  await sleep(QUIET);
  expect(program.output.stdout).not.toContain("eof");
  program.child.stdin.write("\x04");
  await program.printed(/eof\s+"hello\\n"/);
});
