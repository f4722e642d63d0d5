import fc from "fast-check";
import { expect, test } from "vitest";
import { makeUrgent, now, sleep, Timer } from "../../core/base/clock.ts";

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

test("the urgent timer passes those that were due before it, once it is due", async () => {
  const fired = [];
  const urgent = new Timer(() => fired.push("urgent"));
  makeUrgent(urgent);
  for (let i = 0; i < 100; i++) new Timer(() => fired.push(i)).after(1);
  urgent.after(5);
  while (now() < urgent.at);
  await sleep(1);
  expect([fired[0], fired.length]).toEqual(["urgent", 101]);
  urgent.after(60_000);
  await sleep(5);
  urgent.cancel();
  expect(fired.length).toBe(101);
});
