// Imports point one way, and core/ knows of no runtime.

import { readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { filesUnder } from "../files.js";
import { root } from "../toolchain.js";

/** Each layer may import itself and those before it. */
export const LAYERS = ["core", "adapters", "runtimes", "entry"];

/** What is wrong with one source file, given its path within the project. */
export function layerFaults(path, source) {
  const [layer] = path.split(sep);
  const code = source.replace(/\/\*[^]*?\*\/|\/\/ .*/g, "");
  const faults = [];
  for (const [, target] of code.matchAll(/(?:from|import|require)\s*\(?\s*"([^"\n]+)"/g)) {
    const depth = LAYERS.indexOf(join(dirname(path), target).split(sep)[0]);
    const allowed = target.startsWith(".")
      ? depth >= 0 && depth <= LAYERS.indexOf(layer)
      : layer !== "core" && target.startsWith("node:");
    if (!allowed) faults.push(`${path} imports ${target}`);
  }
  const global = layer === "core" &&
    /\b(Deno|Bun|Buffer|process|globalThis)\b(?=[.[]|$)/m.exec(code);
  return global ? [...faults, `${path} names ${global[0]}`] : faults;
}

export function checkLayers() {
  const faults = LAYERS.flatMap((layer) => filesUnder(join(root, layer), ".ts"))
    .flatMap((file) => layerFaults(relative(root, file), readFileSync(file, "utf8")));
  if (faults.length > 0) throw new Error(faults.join("\n"));
}
