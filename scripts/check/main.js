// Everything that CI checks besides `npm test`.
//
//   npm run check [-- name...]
//
// `latest` runs only when it is named, since a release by anyone else can make it fail.

import { isolation } from "../common/namespace.js";
import { chosen, environment, node, run, tool } from "../common/toolchain.js";
import { checkApi } from "./api.js";
import { checkJsr } from "./jsr.js";
import { checkLayers } from "./layers.js";
import { checkPackages } from "./packages.js";
import { currentNodes, latestRuntimes, previousRuntimes } from "./projects.js";
import { checkSamples } from "./samples.js";
import { checkTools } from "./tools.js";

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
  proxies() {
    const { prefix, whyNot } = isolation();
    if (whyNot !== undefined) throw new Error(`Cannot test behind proxies: ${whyNot}`);
    const config = ["--config", "tests/proxies/vitest.config.js"];
    run([...prefix, node, "node_modules/vitest/vitest.mjs", "run", ...config]);
  },
  nodes() {
    for (const [version, binary] of Object.entries(currentNodes())) {
      console.log(`The suite on Node ${version}`);
      run([binary, "scripts/test.js", "node"], { env: { ...environment, HANGUP_NODE: binary } });
    }
  },
  previous() {
    run([node, "scripts/test.js", "deno", "bun"], {
      env: { ...environment, ...previousRuntimes() },
    });
  },
  latest() {
    const binaries = latestRuntimes();
    for (const binary of Object.values(binaries)) run([binary, "--version"]);
    run([binaries.HANGUP_NODE, "scripts/test.js"], { env: { ...environment, ...binaries } });
  },
};

for (const name of chosen(checks)[0]) {
  if (name === "latest" && !process.argv.includes(name)) continue;
  console.log(`\n=== ${name} ===`);
  await checks[name]();
}
