// Everything that CI checks besides `npm test`.
//
//   npm run check [-- name...]
//
// `latest` runs only when it is named, since a release by anyone else can make it fail.

import { isolation } from "../common/namespace.js";
import { chosen, environment, node, run, runtimes, tool } from "../common/toolchain.js";
import { checkApi } from "./api.js";
import { checkJsr } from "./jsr.js";
import { checkLayers } from "./layers.js";
import { checkPackages } from "./packages.js";
import { currentNodes, latestRuntimes, previousRuntimes } from "./projects.js";
import { checkSamples } from "./samples.js";
import { checkTools } from "./tools.js";

/** Tests that start many whole programs. They run on every version of a runtime too. */
const PROGRAMS = ["conformance/examples", "conformance/doctor"];

/**
 * The tests that `npm test` leaves out. Each has the machine to itself, so that none starves another.
 * @type {(env: NodeJS.ProcessEnv) => void}
 */
function longTests(env) {
  for (const name of ["protect/generated", "request/generated", "recipes/"]) {
    for (const runtime of Object.keys(runtimes)) {
      run([env.HANGUP_NODE ?? node, "scripts/test.js", runtime, name], { env });
    }
  }
  run([env.HANGUP_NODE ?? node, "scripts/test.js", ...PROGRAMS], { env });
}

/** @type {(command: string[], variables: Record<string, string>) => void} */
const suite = (command, variables) => run(command, { env: { ...environment, ...variables } });

/** @type {typeof suite} */
function wholeSuite(command, variables) {
  suite(command, variables);
  suite([...command, ...PROGRAMS], variables);
}

/** @type {Record<string, () => unknown>} */
const checks = {
  format: () => run([tool("deno"), "fmt", "--check"]),
  lint: () => run([tool("deno"), "lint"]),
  types() {
    run([tool("tsc"), "--noEmit"]);
    run([tool("tsc"), "--project", "scripts"]);
  },
  layers: checkLayers,
  api: checkApi,
  samples: checkSamples,
  jsr: checkJsr,
  packages: checkPackages,
  tools: checkTools,
  soak: () => run([node, "scripts/soak/main.js"], { env: { ...environment, SOAK: "small" } }),
  long: () => longTests(environment),
  proxies() {
    const { prefix, whyNot } = isolation();
    if (whyNot !== undefined) throw new Error(`Cannot test behind proxies: ${whyNot}`);
    const config = ["--config", "tests/proxies/vitest.config.js"];
    run([...prefix, node, "node_modules/vitest/vitest.mjs", "run", ...config]);
  },
  nodes() {
    for (const [version, binary] of Object.entries(currentNodes())) {
      console.log(`The suite on Node ${version}`);
      wholeSuite([binary, "scripts/test.js", "node"], { HANGUP_NODE: binary });
    }
  },
  previous: () => wholeSuite([node, "scripts/test.js", "deno", "bun"], previousRuntimes()),
  latest() {
    const binaries = latestRuntimes();
    for (const binary of Object.values(binaries)) run([binary, "--version"]);
    suite([binaries.HANGUP_NODE, "scripts/test.js"], binaries);
    longTests({ ...environment, ...binaries });
  },
};

for (const name of chosen(checks)[0]) {
  if (name === "latest" && !process.argv.includes(name)) continue;
  console.log(`\n=== ${name} ===`);
  await checks[name]();
}
