import { readdirSync } from "node:fs";
import { join } from "node:path";

/**
 * The full paths of the files at any depth in `folder` whose names end in `ending`, sorted.
 * @type {(folder: string, ending: string) => string[]}
 */
export function filesUnder(folder, ending) {
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(ending))
    .sort()
    .map((name) => join(folder, name));
}
