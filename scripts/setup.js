// Installs the development dependencies if they are missing or out of date, and builds.

import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { node, npm, root, run, tool } from "./common/toolchain.js";

/** @type {(file: string) => number} */
const changedAt = (file) => statSync(join(root, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (
  changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json") ||
  !existsSync(tool("tsc"))
) {
  // This builds too, through the "prepare" script.
  run([...npm, "ci", "--include=dev", "--include=optional", "--loglevel=error"]);
} else {
  run([node, "scripts/build.js"]);
}
