// The requests that each way of shutting a node:http server down fails in a rolling restart.

import { Rollout, steadyPosts } from "./rollout.js";

const RESTARTS = Number(process.env.RESTARTS ?? 10);

const CONTENDERS = [
  "adoptServer, drain",
  "adoptServer",
  "server.close()",
  "http-terminator",
  "terminus",
];

/**
 * A balancer that is early leaves only the race on idle connections, as a pause before the shutdown
 * would. One that is late also sends new connections.
 */
const LAGS = { "balancer 100 ms early": -100, "balancer 300 ms late": 300 };

/** @type {(runtime: string, contender: string, lag: number) => Promise<string>} */
async function failures(runtime, contender, lag) {
  const rollout = new Rollout(runtime, "node:http", contender);
  let load;
  let badExits;
  try {
    await rollout.start();
    load = steadyPosts("direct", rollout.ports, 1000 / 75);
    for (let i = 0; i < RESTARTS; i++) await rollout.restart(lag);
    badExits = (await rollout.retired()).length;
  } finally {
    await load?.stop();
    await rollout.stop();
  }
  const failed = load.failures.length;
  const note = badExits > 0 ? `, ${badExits} bad exits` : "";
  return `${(failed / RESTARTS).toFixed(1)} (${failed} of ${load.sent.length}${note})`;
}

/** @type {(runtime: string) => import("../rounds.js").Rows} */
export async function failedInRestarts(runtime) {
  const rows = [["mean failed requests in a restart", ...Object.keys(LAGS)]];
  for (const contender of CONTENDERS) {
    const cells = Object.values(LAGS).map((lag) => failures(runtime, contender, lag));
    rows.push([contender, ...await Promise.all(cells)]);
  }
  return rows;
}
