/** Windows has no process groups, so a process's descendants are found by their parents' ids. */

import { builtin } from "../builtins.ts";

const PATIENCE = 5000;

/** Resolves with what a system tool printed, or with `undefined` if it failed. */
function ask(command: string, ...args: string[]): Promise<string | undefined> {
  return new Promise((resolve) => {
    const options = { timeout: PATIENCE, windowsHide: true };
    builtin("node:child_process")
      .execFile(command, args, options, (error, printed) => resolve(error ? undefined : printed));
  });
}

/** Ends a running process's descendants. Returns the ids of any that are left for the caller. */
export async function endTree(root: number): Promise<number[]> {
  if (await ask("taskkill", "/pid", `${root}`, "/t", "/f") !== undefined) return [];
  const listed = await ask("wmic", "process", "get", "ParentProcessId,ProcessId") ?? "";
  const pairs = [...listed.replaceAll("\0", "").matchAll(/(\d+) +(\d+)/g)];
  const tree = new Set([root]);
  for (const id of tree) {
    for (const [, parent, child] of pairs) if (Number(parent) === id) tree.add(Number(child));
  }
  return [...tree].slice(1);
}
