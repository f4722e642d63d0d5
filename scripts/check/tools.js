// The package under its users' tools, in projects outside the checkout.

import assert from "node:assert/strict";
import { cpSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { isolation } from "../common/namespace.js";
import { environment, node, root, run, tool } from "../common/toolchain.js";
import { emptyFolder, expectDetection, pack, project } from "./projects.js";
import { pinned } from "./versions.js";

/** @type {(cwd: string, name: string, ...args: string[]) => string} */
const runTool = (cwd, name, ...args) =>
  run([join(cwd, "node_modules/.bin", name), ...args], { cwd, capture: true });

/**
 * Moves a project, so that no path from the time of its build leads anywhere.
 * @type {(cwd: string) => string}
 */
function moved(cwd) {
  const to = join(emptyFolder(), "moved");
  renameSync(cwd, to);
  return to;
}

/** @type {(cwd: string) => void} */
function checkEsbuild(cwd) {
  for (const [entry, ...flags] of [["require.cjs"], ["import.js", "--format=esm"]]) {
    const out = `bundle-${entry}`;
    const options = ["--bundle", "--platform=node", `--outfile=${out}`, "--log-level=warning"];
    assert.equal(run([tool("esbuild"), entry, ...options, ...flags], { cwd, capture: true }), "");
    expectDetection([node, out], true, { cwd });
  }
}

/** @type {Record<string, (tarball: string) => void>} */
const tools = {
  jest(tarball) {
    const cwd = project(tarball, ...pinned("jest", "supertest", "express"));
    assert.match(runTool(cwd, "jest", "--runInBand", "supertest"), /Tests: +2 passed, 2 total/);
  },

  esbuild: (tarball) => checkEsbuild(project(tarball)),

  pnpm(tarball) {
    const pnpm = join(project(...pinned("pnpm")), "node_modules/.bin/pnpm");
    const cwd = project();
    run([pnpm, "add", "--store-dir", emptyFolder(), tarball], { cwd, capture: true });
    expectDetection([node, "import.js"], true, { cwd });
    checkEsbuild(cwd);
  },

  webpack(tarball) {
    const cwd = project(tarball, ...pinned("webpack", "webpack-cli"));
    const flags = "--mode production --target node --entry ./import.js --output-filename main.cjs";
    runTool(cwd, "webpack", ...flags.split(" "), "--fail-on-warnings");
    assert(!readFileSync(join(cwd, "dist/main.cjs"), "utf8").includes(cwd), "A path is baked in");
    expectDetection([node, "dist/main.cjs"], true, { cwd: moved(cwd) });
  },

  tracing(tarball) {
    const cwd = project(tarball, ...pinned("@vercel/nft"));
    for (const entry of ["import.js", "require.cjs"]) {
      const shipped = emptyFolder();
      const files = run([node, "trace.cjs", entry], { cwd, capture: true }).trim().split("\n");
      for (const file of files) cpSync(join(cwd, file), join(shipped, file));
      expectDetection([node, entry], true, { cwd: shipped });
    }
  },

  next(tarball) {
    const cwd = project(tarball, ...pinned("next", "react", "react-dom"));
    cpSync(join(root, "tests/next"), cwd, { recursive: true });
    const env = { ...environment, NEXT_TELEMETRY_DISABLED: "1" };
    run([join(cwd, "node_modules/.bin/next"), "build"], { cwd, env, capture: true });
    const shipped = moved(join(cwd, ".next/standalone"));
    rmSync(join(cwd, "node_modules"), { recursive: true });
    const { prefix, whyNot } = isolation();
    assert.equal(whyNot, undefined);
    run([
      ...prefix,
      node,
      join(root, "tests/programs/next_client.js"),
      join(shipped, "server.js"),
    ], { env });
  },

  workerd(tarball) {
    const cwd = project(tarball, ...pinned("workerd", "hono"));
    const flags = [
      "--bundle",
      "--format=esm",
      "--conditions=workerd",
      "--outfile=worker.bundle.js",
    ];
    run([tool("esbuild"), "worker.js", ...flags], { cwd, capture: true });
    assert.equal(runTool(cwd, "workerd", "test", "workerd.capnp").match(/\[ PASS \]/g)?.length, 2);
  },
};

export function checkTools() {
  const tarball = pack();
  for (const name of process.env.TOOLS?.split(",") ?? Object.keys(tools)) {
    tools[name](tarball);
    console.log(`${name}: ok`);
  }
}
