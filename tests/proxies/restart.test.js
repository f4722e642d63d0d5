// Rolling restarts under load. One rollout serves all three routes at once, since starting the
// backends is most of the cost.

import { describe, test } from "vitest";
import { Rollout, steadyPosts } from "../../scripts/bench/restart/rollout.js";
import { SERVERS, startProxy } from "./rig.js";

const RESTARTS = 20;
/** The balancer sends new connections to a backend for this long after its signal. */
const LAG = 400;
const GAP = 60;

async function underLoad(defer, runtime, kind, contender) {
  const rollout = new Rollout(runtime, kind, contender);
  defer(() => rollout.stop());
  await rollout.start();
  const routes = { direct: rollout.ports };
  for (const name of ["nginx", "HAProxy"]) {
    routes[name] = [await startProxy(defer, name, rollout.ports)];
  }
  const loads = Object.entries(routes).map(([name, ports]) => steadyPosts(name, ports, GAP));
  for (const load of loads) defer(load.stop);
  return { rollout, loads };
}

describe("directly, behind nginx and behind HAProxy", () => {
  test.concurrent.for(SERVERS)(
    "%s, %s: with drain, every request is answered, and handled once",
    async ([runtime, kind], { expect, onTestFinished }) => {
      const { rollout, loads } = await underLoad(
        onTestFinished,
        runtime,
        kind,
        "adoptServer, drain",
      );
      for (let i = 0; i < RESTARTS; i++) await rollout.restart(LAG);
      const badExits = await rollout.retired();
      await Promise.all(loads.map((load) => load.stop()));
      await rollout.stop();

      expect(loads.flatMap((load) => load.failures)).toEqual([]);
      expect(badExits).toEqual([]);
      expect(rollout.handled.toSorted()).toEqual(loads.flatMap((load) => load.sent).sort());
      expect(rollout.lateConnections).toBeGreaterThan(0);
      for (const { sent } of loads) expect(sent.length).toBeGreaterThan(RESTARTS);
    },
  );
});

describe("the same without Hangup", () => {
  // No race has to be hit: a closed listener refuses each connection that the late balancer sends.
  test.concurrent.for(SERVERS)(
    "%s, %s: the server's own shutdown fails requests on every route",
    async ([runtime, kind], { expect, onTestFinished }) => {
      const { rollout, loads } = await underLoad(onTestFinished, runtime, kind, "server.close()");
      const allFailed = () => loads.every(({ failures }) => failures.length > 0);
      for (let i = 0; i < RESTARTS && !allFailed(); i++) await rollout.restart(LAG);
      await Promise.all(loads.map((load) => load.stop()));

      for (const { failures, sent } of loads) {
        expect(failures.length, sent[0]).toBeGreaterThan(0);
        expect(failures.length, sent[0]).toBeLessThan(sent.length);
      }
    },
  );
});
