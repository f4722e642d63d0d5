// Runs the one test suite inside each runtime.
//
//   npm test [-- runtime... [vitest arguments]]

import { isolation } from "./namespace.js";
import { environment, run, runtimes } from "./toolchain.js";

const args = process.argv.slice(2);
const named = args.filter((arg) => arg in runtimes);
const vitest = ["node_modules/vitest/vitest.mjs", "run", ...args.filter((a) => !(a in runtimes))];

const { prefix, whyNot } = isolation();
if (whyNot !== undefined) {
  if (process.env.HANGUP_REQUIRE_ALL_TESTS) throw new Error(`Cannot test silent loss: ${whyNot}`);
  console.warn(`The tests of silent loss will be skipped: ${whyNot}`);
}

const failed = [];
for (const name of named.length > 0 ? named : Object.keys(runtimes)) {
  console.log(`\n=== ${name} ===`);
  try {
    const env = { ...environment, HANGUP_RUNTIME: name, HANGUP_WHY_NOT_ISOLATED: whyNot ?? "" };
    run([...prefix, ...runtimes[name], ...vitest], { env });
  } catch {
    failed.push(name);
  }
}
if (failed.length > 0) {
  console.error(`\nThe tests failed on: ${failed.join(", ")}`);
  process.exitCode = 1;
}
