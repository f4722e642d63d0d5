import fc from "fast-check";
import { expect, test } from "vitest";
import { now, sleep, Timer } from "../../core/base/clock.ts";

test("timers fire once, in order and never early, unless cancelled", async () => {
  const plans = fc.sample(fc.tuple(fc.nat(40), fc.constantFrom("keep", "move", "cancel")), {
    seed: 1,
    numRuns: 500,
  });
  const fired = [];
  const timers = plans.map(([delay]) => {
    const timer = new Timer(() => fired.push({ timer, early: now() < timer.at }));
    timer.after(delay);
    return timer;
  });
  for (const [i, [delay, fate]] of plans.entries()) {
    if (fate === "move") timers[i].after(40 - delay);
    if (fate === "cancel") timers[i].cancel();
  }
  await sleep(50);
  const kept = timers.filter((_, i) => plans[i][1] !== "cancel");
  expect(fired.map(({ timer }) => timer.at)).toEqual(kept.map((a) => a.at).sort((a, b) => a - b));
  expect(fired.filter(({ early }) => early)).toEqual([]);
});

test("a delay too long for setTimeout does not fire at once", async () => {
  let fired = false;
  const timer = new Timer(() => fired = true);
  timer.after(2 ** 40);
  await sleep(20);
  timer.cancel();
  expect(fired).toBe(false);
});
