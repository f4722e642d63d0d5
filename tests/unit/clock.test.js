import fc from "fast-check";
import { expect, test } from "vitest";
import { Alarm, now, sleep } from "../../core/base/clock.ts";

test("alarms ring once, in order and never early, unless cancelled", async () => {
  const plans = fc.sample(fc.tuple(fc.nat(40), fc.constantFrom("keep", "move", "cancel")), {
    seed: 1,
    numRuns: 500,
  });
  const rung = [];
  const alarms = plans.map(([delay]) => {
    const alarm = new Alarm(() => rung.push({ alarm, early: now() < alarm.at }));
    alarm.after(delay);
    return alarm;
  });
  for (const [i, [delay, fate]] of plans.entries()) {
    if (fate === "move") alarms[i].after(40 - delay);
    if (fate === "cancel") alarms[i].cancel();
  }
  await sleep(50);
  const kept = alarms.filter((_, i) => plans[i][1] !== "cancel");
  expect(rung.map(({ alarm }) => alarm.at)).toEqual(kept.map((a) => a.at).sort((a, b) => a - b));
  expect(rung.filter(({ early }) => early)).toEqual([]);
});

test("a delay too long for setTimeout does not ring at once", async () => {
  let rang = false;
  const alarm = new Alarm(() => rang = true);
  alarm.after(2 ** 40);
  await sleep(20);
  alarm.cancel();
  expect(rang).toBe(false);
});
