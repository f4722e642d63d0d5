// Invents scenes: who owns a socket, what it and its peer do, and what happens to the link.
//
// Input is what the far end sends to the owner, and output goes the other way. A moment is a
// fraction of the outage. Each scene belongs to a group, which has one address and one outage.

import fc from "fast-check";
import { KiB } from "../../../scripts/common/pattern.js";
import { thisRuntime } from "../../../scripts/common/toolchain.js";
import { BUDGET, isHttpClient, isSocket, isTls, isTrickled, OWNERS, TRICKLE } from "./terms.js";

const MOST_GROUPS = 60;

const oneOf = fc.constantFrom;
const between = (min, max) => fc.integer({ min, max });
const weighted = (...pairs) =>
  fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const sometimes = (arbitrary, percent) =>
  weighted([percent, arbitrary], [100 - percent, oneOf(undefined)]);

const moment = between(0, 19).map((n) => n / 20);
const small = between(1, 2 * KiB);
/** More than a stream buffers, and less than the kernel does. */
const medium = between(17 * KiB, 120 * KiB);
/** More than both, so it closes the window of a peer that does not read. */
const large = between(300 * KiB, 500 * KiB);

const outage = fc.record({
  kind: weighted([1, oneOf("none")], [11, oneOf("in", "out", "both", "no route")]),
  start: between(0, 0.4 * BUDGET),
  length: weighted(
    [1, between(100, 0.4 * BUDGET)],
    [3, between(0.4 * BUDGET, 0.48 * BUDGET)],
    [2, between(0.5 * BUDGET, 1.5 * BUDGET)],
    [4, between(1.55 * BUDGET, 1.6 * BUDGET)],
  ),
});

/** The arguments of `setKeepAlive`. A runtime that takes no interval or count ignores them. */
const keepAlive = fc.record({
  settings: oneOf([1000], [3000], [60_000], [1000, 75_000, 9], [2000, 2000, 4], [60_000, 1000, 2]),
  at: fc.oneof(oneOf("connect", "before"), moment),
});

const anyScene = fc.record({
  owner: oneOf(...OWNERS),
  trial: weighted([1, oneOf(true)], [6, oneOf(false)]),
  framing: oneOf("length", "chunked", "none"),
  reading: oneOf("flowing", "flowing", "paused", "slow", "late"),
  readAt: moment,
  // `first` is sent before the outage, a trickle during it, and `rest` after it.
  first: weighted([3, oneOf(0)], [2, small], [4, medium], [1, large]),
  trickleAt: sometimes(moment, 20),
  rest: weighted([3, oneOf(0)], [4, small], [1, medium]),
  fin: fc.boolean(),
  // A server's handler pipes a source into its response.
  piped: fc.boolean(),
  // An upload starts before the outage. If it is stalled, the far end reads it only afterwards.
  upload: sometimes(fc.record({ size: fc.oneof(small, medium, large), stalled: fc.boolean() }), 20),
  write: sometimes(fc.record({ size: weighted([4, small], [1, large]), at: moment }), 40),
  keepAlive: sometimes(keepAlive, 40),
  // Under protect(), the owner also watches its socket or response, with options that end nothing.
  watched: sometimes(oneOf(true), 30),
});

/** Takes away what this owner cannot do, and what has no one right result without Hangup. */
function narrow(scene) {
  const { owner } = scene;
  const omit = (...names) => names.forEach((name) => delete scene[name]);
  if (isSocket(scene)) scene.framing = "none";
  if (owner === "http server" && scene.framing === "none") scene.framing = "length";
  if (owner !== "http server") omit("piped");
  if (scene.reading !== "late") omit("readAt");
  if (scene.rest === 0) omit("trickleAt");
  else scene.fin = false;
  // HTTP does not say what becomes of a request whose answer is complete before it is, or of an
  // answer to a client that has sent its FIN.
  if (isHttpClient(scene) ? scene.rest === 0 : owner === "http server" && scene.fin) {
    omit("upload", "write");
  }
  // node:http aborts a request at its client's FIN, and that races with a slow reader.
  if (owner === "http server" && scene.fin && scene.reading === "slow") scene.reading = "paused";
  // Bun's node:http stops reading at 64 KiB. If the read that takes it there also completes the
  // upload, it goes on to the FIN and drops it all. So the rest has to come in a later read.
  const fillsBun = thisRuntime === "bun" && scene.first > 64 * KiB && scene.reading !== "flowing";
  if (owner === "http server" && scene.fin && fillsBun) scene.lastByteLate = true;
  // `fetch` shows no socket, and is half duplex.
  if (owner === "fetch") omit("keepAlive", "write", "watched");
  // A watch keeps a budget of its own, and probes as a trial run does not.
  if (scene.trial) omit("watched");
  if (owner === "fetch" && scene.upload) {
    scene.first = 0;
    omit("trickleAt");
  }
  // Deno's node:tls can miss a FIN that comes under back-pressure. So there the owner, which knows
  // how much to expect, sends the first FIN.
  const mayBackUp = scene.reading !== "flowing" && scene.first + scene.rest > 8 * KiB;
  if (thisRuntime === "deno" && isTls(scene) && mayBackUp) {
    Object.assign(scene, { fin: false, ownerEndsFirst: true });
  }
  // Node's `fetch` can fail a whole body that has a length or chunks, if a FIN comes like that.
  if (thisRuntime === "node" && owner === "fetch" && scene.framing !== "none" && mayBackUp) {
    scene.fin = false;
  }
  // Whether an owner's own keepalive gives up before the link is back is a race.
  if (scene.trial && mayGiveUp(scene)) omit("keepAlive");
  return scene;
}

/** Whether the owner's own keepalive could run out in this outage. None does in a short one. */
export function mayGiveUp({ keepAlive, outage }) {
  return keepAlive?.settings[0] < BUDGET && outage.kind !== "none" && outage.length >= BUDGET / 2;
}

/** The same seed and count give the same scenes. `subnet` is the first three parts of an address. */
export function generate(seed, count, subnet) {
  const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { seed, numRuns, unbiased: true });
  const groups = sample(outage, Math.min(Math.ceil(count / 12), MOST_GROUPS))
    .map((outage, i) => ({ address: `${subnet}.${i + 1}`, outage }));
  const scenes = sample(anyScene, count).map((drawn, i) => {
    const scene = narrow({ ...drawn, ...groups[i % groups.length] });
    scene.input = scene.first + (isTrickled(scene) ? TRICKLE : 0) + scene.rest;
    scene.output = (scene.upload?.size ?? 0) + (scene.write?.size ?? 0);
    return scene;
  });
  return { groups, scenes };
}
