// Keeps public_api.txt equal to what the package declares, so that any change shows in a diff.
// UPDATE=1 rewrites it.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { filesUnder } from "../common/files.js";
import { root } from "../common/toolchain.js";

const LISTING = join(root, "public_api.txt");
/** @type {(file: string) => string} */
const withoutComments = (file) =>
  readFileSync(file, "utf8").replace(/^ *(\/\*[^]*?\*\/|\/\/.*)\n/gm, "");

function listing() {
  const declarations = new Map();
  for (const file of filesUnder(join(root, "dist/cjs"), ".d.ts")) {
    for (const text of withoutComments(file).split(/^(?=[a-z])/m)) {
      const name = /^(?:export )?(?:declare )?(?:function|class|interface|type) (\w+)/.exec(text)
        ?.[1];
      if (!name) continue;
      const declaration = text.replace(/^(export )?(declare )?/, "").trim();
      // A function has one for each overload.
      const earlier = declaration.startsWith("function") ? declarations.get(name) : undefined;
      declarations.set(name, earlier ? `${earlier}\nexport ${declaration}` : declaration);
    }
  }
  const exported = [...withoutComments(join(root, "dist/mod.d.ts")).matchAll(/{(.*)}/g)]
    .flatMap(([, names]) => names.match(/\w+/g) ?? []);
  // What an exported declaration mentions is part of the API too.
  const names = new Set(exported);
  for (const name of names) {
    for (const word of declarations.get(name).match(/\b[A-Z]\w+/g) ?? []) {
      if (declarations.has(word)) names.add(word);
    }
  }
  /** @type {(name: string) => string} */
  const entry = (name) => `${exported.includes(name) ? "export " : ""}${declarations.get(name)}\n`;
  return [...names].sort().map(entry).join("\n");
}

export function checkApi() {
  const current = listing();
  if (/\bany\b/.test(current)) throw new Error("The public API has an `any` in it");
  if (process.env.UPDATE) writeFileSync(LISTING, current);
  if (current === readFileSync(LISTING, "utf8")) return;
  throw new Error("The public API has changed. If that is meant: UPDATE=1 npm run check -- api");
}
