// Scenes that nobody listed, each played with protect() and without. tests/support/scenes/rule.js
// says how the two may differ.
//
//   SCENES=20000 npm test -- node generated    plays more of them
//   SEED=n SCENES=m npm test -- node generated replays a batch, as its failure says

import { expect } from "vitest";
import { test } from "../../support/harness.js";
import { generate } from "../../support/scenes/generate.js";
import { breaches } from "../../support/scenes/rule.js";
import { play } from "../../support/scenes/stage.js";

const BATCH = 2000;

/** A watchdog for one batch, which takes about 40 s. */
const TIMEOUT = 240_000;

function setting(name, fallback, least) {
  const value = Number(process.env[name] ?? fallback);
  if (Number.isSafeInteger(value) && value >= least) return value;
  throw new Error(`${name} must be a whole number, at least ${least}`);
}

const total = setting("SCENES", 400, 1);
const firstSeed = setting("SEED", 1, 0);

const batches = Array.from({ length: Math.ceil(total / BATCH) }, (_, i) => ({
  seed: firstSeed + i,
  count: Math.min(BATCH, total - i * BATCH),
  subnet: `127.77.${i % 256}`,
}));

/** Says how often a clause was broken, and shows one scene for each kind of owner that broke it. */
function describeBreach({ clause, results }) {
  const examples = [...new Set(results.map(({ scene }) => scene.owner))].map((owner) => {
    const own = results.filter(({ scene }) => scene.owner === owner);
    const parts = Object.entries(own[0]).map(([key, it]) => `    ${key}: ${JSON.stringify(it)}`);
    return [`  ${owner}, ${own.length} of them, such as`, ...parts].join("\n");
  });
  return [`In ${results.length} scenes, ${clause}:`, ...examples].join("\n");
}

for (const { seed, count, subnet } of batches) {
  const name = `protect() ends only what is lost, with SEED=${seed} SCENES=${count}`;
  test(name, { timeout: TIMEOUT }, async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { results, stderr } = await play(scene.defer, generate(seed, count, subnet), subnet);
    const broken = breaches(results);
    expect(broken.length, `${broken.map(describeBreach).join("\n\n")}\n${stderr}`).toBe(0);
    expect(stderr).toBe("");
  });
}
