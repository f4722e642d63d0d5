// Runs the one test suite inside each runtime, all at once, since most of a test is waiting.
//
//   npm test [-- runtime... [vitest arguments]]

import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { isolation } from "./common/namespace.js";
import { environment, root, runtimes } from "./common/toolchain.js";

/** A watchdog. The generated tests have their own when they are made longer. */
const LONGEST_RUN = (process.env.SCENES || process.env.EXCHANGES ? 180 : 20) * 60_000;

/** These would take the suite past three minutes. They run when named, as `npm run check` does. */
const LONG_TESTS = ["generated.test.js", "recipes/**", "examples.test.js", "doctor.test.js"];

const args = process.argv.slice(2);
const named = args.filter((arg) => arg in runtimes);
const vitest = ["node_modules/vitest/vitest.mjs", "run", ...args.filter((a) => !(a in runtimes))];

const isEverything = args.every((arg) => arg in runtimes || arg.startsWith("--reporter"));
if (isEverything) vitest.push(...LONG_TESTS.map((name) => `--exclude=**/${name}`));

const { prefix, whyNot } = isolation();
if (whyNot !== undefined) {
  if (process.env.HANGUP_REQUIRE_ALL_TESTS) throw new Error(`Cannot test silent loss: ${whyNot}`);
  console.warn(`The tests of silent loss will be skipped: ${whyNot}`);
}

/** @type {Record<string, number>} */
const totals = { passed: 0, failed: 0, skipped: 0 };

/**
 * Prints one line if the suite passes, and all of Vitest's report if it does not.
 * @type {(name: string) => Promise<void>}
 */
async function runSuite(name) {
  const [command, ...rest] = [...prefix, ...runtimes[name], ...vitest];
  const env = {
    ...environment,
    NO_COLOR: "1",
    HANGUP_RUNTIME: name,
    HANGUP_WHY_NOT_ISOLATED: whyNot ?? "",
  };
  const child = spawn(command, rest, {
    cwd: root,
    env,
    stdio: ["ignore", "pipe", "pipe"],
    timeout: LONGEST_RUN,
  });
  const [stdout, stderr, [status]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, "close"),
  ]);
  const counts = /^ +Tests +(.*)/m.exec(stdout)?.[1] ?? "no tests ran";
  for (const [, count, kind] of counts.matchAll(/(\d+) (passed|failed|skipped)/g)) {
    totals[kind] += Number(count);
  }
  if (status !== 0) process.exitCode = 1;
  if (status !== 0 || args.some((arg) => arg.startsWith("--reporter"))) {
    console.log(`\n=== ${name} ===\n${stdout}${stderr}`);
  }
  const verdict = status === 0 ? "ok" : "FAILED";
  console.log(`${name.padEnd(4)}  ${verdict}  ${counts}, after ${process.uptime().toFixed()} s`);
}

await Promise.all((named.length > 0 ? named : Object.keys(runtimes)).map(runSuite));
console.log(`${totals.passed} passed, ${totals.failed} failed, ${totals.skipped} skipped`);
