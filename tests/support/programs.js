// Runs a file in a process of its own, in the runtime under test.

import { spawn } from "node:child_process";
import { join } from "node:path";
import {
  environment,
  root,
  runtimes,
  runtimesWithGc,
  thisRuntime,
} from "../../scripts/common/toolchain.js";

/** A `command` for a process that may open only 100 descriptors. */
export const withFewDescriptors = [
  "sh",
  "-c",
  'ulimit -n 100 && exec "$@"',
  "sh",
  ...runtimesWithGc[thisRuntime],
];

/** A `command` that loads `hangup/register` first. */
export const preload = {
  node: [...runtimes.node, "--import", "hangup/register"],
  deno: [...runtimes.deno, "--preload", "./register.ts"],
  bun: [...runtimes.bun, "--preload", "hangup/register"],
}[thisRuntime];

/** `file` is relative to the project. `command` replaces the runtime's usual one. */
export function start(scene, file, args = [], { command, env } = {}) {
  return launch(scene, [...command ?? runtimesWithGc[thisRuntime], join(root, file), ...args], env);
}

export function curl(scene, args) {
  return launch(scene, ["curl", "--silent", "--noproxy", "*", ...args]);
}

export function launch(scene, [program, ...args], env) {
  const child = spawn(program, args, {
    cwd: root,
    env: { ...environment, NO_COLOR: "1", NO_PROXY: "*", ...env },
  });
  scene.defer(() => child.kill("SIGKILL"));
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (data) => output[name] += data);
  const finished = new Promise((resolve) =>
    child.on("close", (code) => resolve({ code, ...output }))
  );
  return {
    child,
    output,
    finished,
    /** Waits until the output matches, and gives the match. */
    printed: (pattern) =>
      new Promise((resolve, reject) => {
        const look = () => {
          if (!pattern.test(output.stdout)) return;
          child.stdout.off("data", look);
          resolve(pattern.exec(output.stdout));
        };
        child.stdout.on("data", look);
        look();
        finished.then((end) => reject(new Error(`No ${pattern} in ${JSON.stringify(end)}`)));
      }),
  };
}

/** Runs one of tests/programs/, which must end by itself in silence but for one JSON value. */
export async function report(scene, name, args, options) {
  const { code, stdout, stderr } = await start(scene, `tests/programs/${name}.js`, args, options)
    .finished;
  if (code !== 0 || stderr !== "") {
    throw new Error(`${name} ended with ${code}: ${stdout}${stderr}`);
  }
  return JSON.parse(stdout);
}
