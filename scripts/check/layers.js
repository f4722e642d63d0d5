// Imports point one way, and core/ knows of no runtime. The command is a user of the public API.

import { readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { filesUnder } from "../common/files.js";
import { root } from "../common/toolchain.js";

/** Each layer may import itself and those before it. */
export const LAYERS = ["core", "adapters", "runtimes", "entry"];

/**
 * The same within core/, where folders of one rank do not import each other.
 * @type {Record<string, number>}
 */
const CORE_RANKS = {
  base: 0,
  peer: 1,
  detect: 2,
  watch: 3,
  connection: 3,
  endpoint: 4,
  request: 4,
  protect: 4,
};

/** The `hangup` command, which no layer may import. */
const COMMAND = ["cli.ts", "doctor"];

/** @type {(from: string[], to: string[]) => boolean} */
function mayImport([layer, folder], [targetLayer, targetFolder]) {
  if (COMMAND.includes(layer)) return targetLayer === "doctor" || targetLayer === "mod.ts";
  const depth = LAYERS.indexOf(targetLayer);
  if (depth < 0 || depth > LAYERS.indexOf(layer)) return false;
  return layer !== "core" || folder === targetFolder ||
    CORE_RANKS[targetFolder] < CORE_RANKS[folder];
}

/**
 * What is wrong with one source file, given its path within the project.
 * @type {(path: string, source: string) => string[]}
 */
export function layerFaults(path, source) {
  const [layer] = path.split(sep);
  const code = source.replace(/\/\*[^]*?\*\/|\/\/ .*/g, "");
  const faults = [];
  for (const [, target] of code.matchAll(/(?:from|import|require)\s*\(?\s*"([^"\n]+)"/g)) {
    const allowed = target.startsWith(".")
      ? mayImport(path.split(sep), join(dirname(path), target).split(sep))
      : layer !== "core" && target.startsWith("node:");
    if (!allowed) faults.push(`${path} imports ${target}`);
  }
  const global = layer === "core" &&
    /\b(Deno|Bun|Buffer|process|globalThis)\b(?=[.[]|$)/m.exec(code);
  return global ? [...faults, `${path} names ${global[0]}`] : faults;
}

export function checkLayers() {
  const faults = [...LAYERS, "doctor"].flatMap((layer) => filesUnder(join(root, layer), ".ts"))
    .concat(join(root, "cli.ts"))
    .flatMap((file) => layerFaults(relative(root, file), readFileSync(file, "utf8")));
  if (faults.length > 0) throw new Error(faults.join("\n"));
}
