// Fetches what the platforms need, from npm, conda-forge and Debian.

import { cpSync, existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { installNode } from "../common/conda.js";
import { npm, root, run } from "../common/toolchain.js";

/** Downloads are kept here between runs. */
export const cache = join(root, ".platforms");

/** What follows a runtime's name, to run `hangup doctor` in a smoke project. */
export const DOCTOR = "node_modules/hangup/dist/cli.js doctor";

/**
 * Gives a folder in the cache, and has `fill` fill it the first time.
 * @type {(name: string, fill: (folder: string) => void) => string}
 */
function cached(name, fill) {
  const folder = join(cache, name.replace(/[@/]/g, "_"));
  if (existsSync(`${folder}.done`)) return folder;
  fill(freshFolder(folder));
  writeFileSync(`${folder}.done`, "");
  return folder;
}

/** @type {(folder: string) => string} */
export function freshFolder(folder) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  return folder;
}

/**
 * Unpacks an npm package, whatever platform it is for.
 * @type {(name: string) => string}
 */
export const fromNpm = (name) =>
  cached(name, (cwd) => {
    run([...npm, "pack", name], { cwd, capture: true });
    const [tarball] = readdirSync(cwd);
    run(["tar", "--extract", "--strip-components=1", "--file", tarball], { cwd });
    rmSync(join(cwd, tarball));
    run(["chmod", "-R", "+x", cwd]);
  });

/** @type {(version: string) => string} */
export function windowsNode(version) {
  const folder = cached(`node-${version}-win-64`, (it) => {
    installNode(join(it, "node"), version, "win-64");
  });
  return join(folder, "node/node.exe");
}

/**
 * Unpacks those of `packages` and their dependencies that `keep` matches, for any architecture.
 * @type {(arch: string, packages: string[], keep?: RegExp) => string}
 */
export function fromDebian(arch, packages, keep = /./) {
  const state = cached(`apt-${arch}`, (folder) => {
    writeFileSync(join(folder, "status"), "");
    mkdirSync(join(folder, "lists/partial"), { recursive: true });
    run([...aptGet(arch, folder), "update"], { capture: true });
  });
  return cached(`${arch}-${packages.join("-")}`, (folder) => {
    const apt = aptGet(arch, state);
    const plan = run([...apt, "install", "--simulate", "--no-install-recommends", ...packages], {
      capture: true,
    });
    const names = [...plan.matchAll(/^Inst (\S+)/gm)].map(([, name]) => name);
    run([...apt, "download", ...names.filter((name) => keep.test(name))], {
      cwd: folder,
      capture: true,
    });
    for (const file of readdirSync(folder)) {
      run(["dpkg", "--extract", file, "."], { cwd: folder });
      rmSync(join(folder, file));
    }
  });
}

/** @type {(arch: string, state: string) => string[]} */
function aptGet(arch, state) {
  const settings = {
    "APT::Architecture": arch,
    "APT::Architectures": arch,
    "APT::Sandbox::User": "root",
    "Dir::Cache": state,
    "Dir::State::lists": join(state, "lists"),
    "Dir::State::status": join(state, "status"),
  };
  return ["apt-get", ...Object.entries(settings).map(([name, value]) => `-o${name}=${value}`)];
}

/**
 * Installs tools on this machine, unless `file` shows that they are there.
 * @type {(file: string, ...packages: string[]) => void}
 */
export function install(file, ...packages) {
  if (existsSync(file)) return;
  run(["apt-get", "update"], { capture: true });
  const apt = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "--yes"];
  run([...apt, "--no-install-recommends", ...packages], { capture: true });
}

/**
 * Makes `folder` a project with the smoke test, and Hangup as npm installs it on that platform.
 * @type {(folder: string, tarball: string, os: string, cpu: string) => string}
 */
export function smokeProject(folder, tarball, os, cpu) {
  const cwd = freshFolder(folder);
  writeFileSync(join(cwd, "package.json"), '{ "private": true }\n');
  run([...npm, "install", `--os=${os}`, `--cpu=${cpu}`, tarball], { cwd, capture: true });
  cpSync(join(root, "tests/platforms"), cwd, { recursive: true });
  return cwd;
}
