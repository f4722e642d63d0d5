// Plays a batch of scenes, all at once and each twice: with `protect()`, and bare.

import { setTimeout as sleep } from "node:timers/promises";
import { KiB } from "../../../scripts/common/pattern.js";
import { startRemote } from "../../../scripts/common/remote.js";
import { node, runtimes, thisRuntime } from "../../../scripts/common/toolchain.js";
import * as links from "./links.js";
import { isServer, SERVERS } from "./terms.js";

// Ports below the ephemeral range, since other tests drop the packets of ports in it.
const FIRST_SERVER_PORT = 9000;
/** Above 10080, the last port that `fetch` refuses. */
const FIRST_FAR_PORT = 11_000;

/** Fits a listener's queue. */
const AT_ONCE = 200;

/** Retransmissions double, so a connection can take as long again as its outage to recover. */
const PATIENCE = 60_000;

/** Bun queues every `fetch` beyond its 256th. */
const ENV = ["env", "NO_PROXY=*", "no_proxy=*", "BUN_CONFIG_MAX_HTTP_REQUESTS=4096"];

function launch(defer, command, file) {
  const remote = startRemote(command, new URL(file, import.meta.url));
  defer(remote.stop);
  return remote;
}

/** Starts an owners' process. `protection` is options for `protect()`, if it is to be called. */
async function startOwners(defer, host, firstPort, protection) {
  const remote = launch(defer, [...ENV, ...runtimes[thisRuntime]], "owner_process.js");
  if (protection) await remote.call("protect", protection);
  const servers = {};
  for (const [i, kind] of SERVERS.entries()) {
    await remote.call("serve", kind, servers[kind] = { host, port: firstPort + i });
  }
  return { remote, servers };
}

async function connect(far, { remote, servers }, runs) {
  for (let i = 0; i < runs.length; i += AT_ONCE) {
    const some = runs.slice(i, i + AT_ONCE)
      .map((run) => isServer(run) ? { ...run, server: servers[run.owner] } : run);
    await far.call("expect", some);
    await remote.call("open", some);
    await Promise.all([far.call("meet", some.map(({ port }) => port)), remote.call("connected")]);
  }
}

/** Runs one outage. Gives the least that its owners saw of it, and the most that it can have been. */
async function interrupt(group, cue) {
  await sleep(group.outage.start);
  const earliest = performance.now();
  await links.cut(group);
  const timer = sleep(group.outage.length);
  let atLeast;
  try {
    await cue("cut", group.address);
    const known = performance.now();
    await timer;
    atLeast = Math.round(performance.now() - known);
  } finally {
    await links.mend(group);
  }
  const atMost = Math.round(performance.now() - earliest);
  await cue("mended", group.address);
  return group.outage.kind === "none" ? { atLeast: 0, atMost: 0 } : { atLeast, atMost };
}

/** The input that had surely reached an owner. A TLS record counts only once all of it has. */
const arrivedOf = (first, waiting) =>
  waiting === 0 ? first : Math.max(0, first - waiting - 16 * KiB);

/** Gives, for each scene, how long its outage lasted and the outcomes of its two runs. */
export async function play(defer, { groups, scenes }, subnet) {
  await links.addTable();
  defer(links.deleteTable);
  const far = launch(defer, [node], "far_process.js");
  const [bare, guarded, trial] = await Promise.all(
    [undefined, {}, { destroy: false }].map((protection, i) =>
      startOwners(defer, `${subnet}.254`, FIRST_SERVER_PORT + 10 * i, protection)
    ),
  );
  const owners = [bare, guarded, trial].map(({ remote }) => remote);
  const cue = (...args) => Promise.all([far, ...owners].map((it) => it.call("cue", ...args)));

  const runsFrom = (first) => scenes.map((scene, i) => ({ ...scene, port: first + i }));
  const bareRuns = runsFrom(FIRST_FAR_PORT);
  const protectedRuns = runsFrom(FIRST_FAR_PORT + scenes.length);
  await connect(far, bare, bareRuns);
  await connect(far, trial, protectedRuns.filter((run) => run.trial));
  await connect(far, guarded, protectedRuns.filter((run) => !run.trial));

  await cue("before");
  await sleep(500 + scenes.length / 2);
  // Each answer takes a turn of an owner's event loop, in which it also reads its sockets.
  for (let i = 0; i < 5; i++) await cue("before");
  await cue("taken");
  await sleep(500);
  const buffered = await far.call("buffered");
  const queues = await links.sendQueues(subnet);
  const lasted = await Promise.all(groups.map((group) => interrupt(group, cue)));

  const outcomes = Object.assign(
    ...await Promise.all(owners.map((remote) => remote.call("outcomes", PATIENCE))),
  );
  const clean = Object.keys(outcomes).filter((port) => outcomes[port].ending === "end");
  const received = await far.call("received", clean.map(Number), PATIENCE);

  function outcomeOf({ port, first }) {
    const waiting = buffered[port] + (queues.get(port) ?? Infinity);
    const arrived = arrivedOf(first, waiting);
    return { ...outcomes[port], arrived, allArrived: waiting === 0, delivered: received[port] };
  }
  return {
    stderr: [far, ...owners].map(({ stderr }) => stderr).join(""),
    results: scenes.map((scene, i) => ({
      scene,
      lasted: lasted[groups.findIndex(({ address }) => address === scene.address)],
      bare: outcomeOf(bareRuns[i]),
      guarded: outcomeOf(protectedRuns[i]),
    })),
  };
}
