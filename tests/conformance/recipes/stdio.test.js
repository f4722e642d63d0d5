// The recipe for a server that must not outlive its parent. Each departure costs a process, so each
// way of leaving is tried once.

import { describe, expect } from "vitest";
import { node } from "../../../scripts/common/toolchain.js";
import { QUIET, sleep, test } from "../../support/harness.js";
import { start } from "../../support/programs.js";
import { commandFor, WITHOUT_HANGUP } from "../../support/recipes.js";

const closes = (parent) => parent.stdin.end();
const isKilled = (parent) => parent.kill("SIGKILL");

/** `finished` waits for the server as well as its parent, since they share their output. */
async function startServer(scene, edits, backlog) {
  const command = await commandFor(scene, "stdio_server.ts", edits);
  const parent = start(scene, "tests/programs/stdio_parent.js", command, { command: [node] });
  const pid = Number((await parent.printed(/pid (\d+)\n/))[1]);
  let running = true;
  parent.finished.then(() => running = false);
  scene.defer(() => running && process.kill(pid, "SIGKILL"));
  parent.child.stdin.write("10\n");
  await parent.printed(/finished 10\n/);
  if (backlog > 0) {
    parent.child.stdin.write("60000\n".repeat(backlog));
    await parent.printed(/started 60000\n/);
  }
  return parent;
}

describe.concurrent("stdio_server.ts", () => {
  test.for([
    ["closes its input", closes, 0],
    ["is killed", isKilled, 0],
    ["closes its input behind a backlog", closes, 20_000],
    ["is killed behind a backlog", isKilled, 20_000],
  ])("exits when its parent %s", async ([, leave, backlog], { scene }) => {
    scene.needsKernel();
    const [recipe, bare] = await Promise.all(
      [[], [WITHOUT_HANGUP]].map((edits) => startServer(scene, edits, backlog)),
    );
    leave(bare.child);
    leave(recipe.child);
    expect(await recipe.finished).toMatchObject({ code: leave === closes ? 0 : null, stderr: "" });
    expect(await Promise.race([bare.finished, sleep(QUIET, "still running")])).toBe(
      "still running",
    );
  });
});
