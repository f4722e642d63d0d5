// A request's watch says what the client saw, in generated exchanges. The rules are in
// support/exchanges/rules.js.
//
//   SEED=n            other exchanges
//   EXCHANGES=n       more of them
//   EXCHANGE='{...}'  one from a failure, over and over
//   BUSY=1            with a busy loop beside them

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect } from "vitest";
import { node } from "../../../scripts/common/toolchain.js";
import { FIELDS } from "../../support/exchanges/hidden.js";
import { RACES } from "../../support/exchanges/races.js";
import { runtime, test } from "../../support/harness.js";
import { launch, start } from "../../support/programs.js";

const seed = Number(process.env.SEED ?? 1);
const only = process.env.EXCHANGE && JSON.parse(process.env.EXCHANGE);
const count = Number(process.env.EXCHANGES ?? (only ? 100 : 2000));
const fewer = Math.min(count, Math.max(150, Math.ceil(count / 100)));

const fields = Object.keys(FIELDS);
const hiding = (hidden, name, count) => ({ name: `with ${name} hidden`, count, hidden, only });
const rounds = [
  hiding([], "nothing", count),
  ...fields.map((name) => hiding([name], name, fewer)),
  hiding(fields, "every field", fewer),
  ...Object.entries(only ? {} : RACES)
    .map(([name, only]) => ({ name: `each ${name}`, count: 300, hidden: [], only })),
].map((round, index) => ({ ...round, index }));

const timeout = 120_000 + 20 * count;

const cleanups = [];
let judge;

beforeAll(() => {
  const scene = { defer: (cleanup) => cleanups.push(cleanup) };
  const folder = mkdtempSync(join(tmpdir(), "hangup-"));
  scene.defer(() => rmSync(folder, { recursive: true, force: true }));
  if (process.env.BUSY) {
    const spin = `for (const parent = process.ppid; process.ppid === parent &&
      performance.now() < ${timeout};);`;
    launch(scene, [node, "--eval", spin]);
  }
  const plan = JSON.stringify({ runtime, folder, seed, rounds });
  judge = start(scene, "tests/support/exchanges/judge.js", [plan], { command: [node] });
});
afterAll(() => cleanups.reverse().forEach((cleanup) => cleanup()));

function describeFaults(faults, played) {
  const kinds = Object.entries(faults).sort().map(([kind, { count, examples }]) =>
    [`${count} x ${kind}`, ...examples.map((example) => JSON.stringify(example))].join("\n    ")
  );
  return [`With SEED=${seed}, these did not hold in ${played} exchanges:`, ...kinds].join("\n\n");
}

test.for(rounds)("$count exchanges, $name", { timeout }, async (round, { scene }) => {
  scene.needsKernel();
  const [line] = await judge.printed(new RegExp(`^{"round":${round.index},.*\\n`, "m"));
  const { played, judged, faults } = JSON.parse(line);
  if (Object.keys(faults).length > 0) expect.fail(describeFaults(faults, played));
  expect(played).toBe(round.count);
  if (round.only || played < 150) return;
  // A generator or a server that has gone wrong must not pass by leaving nothing to judge.
  for (
    const rule of [
      "the client gets the bare server's bytes",
      "a whole response is complete",
      "a departure aborts the signal",
    ]
  ) expect(judged[rule], rule).toBeGreaterThan(played / 20);
});
