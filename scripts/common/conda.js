// Other builds of Node, from conda-forge.

import { spawnSync } from "node:child_process";
import { run } from "./toolchain.js";

export const hasMicromamba = () => spawnSync("micromamba", ["--version"]).status === 0;

/**
 * Installs Node in `prefix`, which must not exist yet. `version` is whole, a major one, or "latest".
 * @type {(prefix: string, version: string, platform?: string) => void}
 */
export function installNode(prefix, version, platform) {
  run([
    ..."micromamba create --yes --override-channels --channel conda-forge".split(" "),
    ...["--prefix", prefix, ...(platform ? ["--platform", platform] : [])],
    version === "latest" ? "nodejs" : `nodejs=${version}`,
  ], { capture: true });
}
