// What `protect()` may change about a scene. Each clause says whether a result breaks it.

import { thisRuntime } from "../../../scripts/common/toolchain.js";
import { mayGiveUp } from "./generate.js";
import { BUDGET, isHttpClient, isTrickled, SLACK } from "./terms.js";

const isLong = ({ lasted }) => lasted.atMost >= BUDGET / 2;
const mayBeEnded = (result) => isLong(result) && !result.scene.trial;
const isWhole = (scene, { bytes, ending }) => bytes === scene.input && ending === "end";

const isSame = ({ bare, guarded }) =>
  ["bytes", "ending", "error"].every((key) => bare[key] === guarded[key]);

/** Hangup gave no verdict, so what ended this run was the owner's keepalive, whose time varies. */
const ownerGaveUp = ({ scene, guarded }) => mayGiveUp(scene) && guarded.lost === 0;

/** A known limit: Bun's `fetch` takes any error for the end of a body that has no length. */
const isBunsUnframedFetch = ({ scene }) =>
  thisRuntime === "bun" && scene.owner === "fetch" && scene.framing === "none";

/** Whether an HTTP client's response was all there, with what marks its end, before the outage. */
const hadWholeResponse = ({ scene, guarded }) =>
  isHttpClient(scene) && scene.rest === 0 && guarded.allArrived &&
  (scene.framing !== "none" || scene.fin);

/** Whether the owner had to hear of the loss within the budget and its 25%. */
function isDue({ scene, lasted, guarded }) {
  const isEmpty = scene.first === 0 && scene.rest > 0 && !isTrickled(scene);
  // A peer that is still heard shows life with each retransmission, until too late to judge it.
  const isHeard = scene.outage.kind === "out" && (isTrickled(scene) || !guarded.allArrived);
  return !scene.trial && lasted.atLeast >= 1.25 * BUDGET + SLACK &&
    (scene.reading === "flowing" || isEmpty) && !scene.upload?.stalled && !isHeard;
}

const CLAUSES = {
  // A fault of the scene, and not of Hangup.
  "the bare owner is not a fit standard": ({ scene, bare }) =>
    !bare.intact || (bare.ending === "hang" && !mayGiveUp(scene)) ||
    !(isWhole(scene, bare) || mayGiveUp(scene) || (scene.owner === "http server" && scene.fin)),

  "the bytes are not those that were sent": ({ guarded }) =>
    !guarded.intact || !guarded.delivered.intact,

  "a trial run differs from the bare one": (it) => it.scene.trial && !isSame(it),

  "an outage under half the budget changed the outcome": (it) =>
    !it.scene.trial && !isLong(it) && !isSame(it),

  "a cut stream ends cleanly": (it) =>
    mayBeEnded(it) && !isSame(it) && it.guarded.ending === "end" &&
    it.guarded.bytes < it.scene.input && !ownerGaveUp(it) && !isBunsUnframedFetch(it),

  "the owner hangs, or closes with no error": (it) =>
    mayBeEnded(it) && !isSame(it) && ["hang", "close"].includes(it.guarded.ending),

  "output is lost, and the owner has no error": (it) =>
    it.guarded.ending === "end" && it.guarded.delivered.bytes < it.scene.output &&
    it.bare.delivered.bytes >= it.scene.output && !(mayBeEnded(it) && isBunsUnframedFetch(it)) &&
    // A handler is done with a response that the kernel has taken, and hears no more of it.
    !(mayBeEnded(it) && it.scene.owner === "http server" && it.guarded.lost > 0),

  "a response that had arrived whole is not read whole": (it) =>
    mayBeEnded(it) && hadWholeResponse(it) && !ownerGaveUp(it) && !isWhole(it.scene, it.guarded),

  // A web stream drops its queue at an error.
  "input that had arrived is lost": (it) =>
    mayBeEnded(it) && it.scene.owner !== "fetch" && !ownerGaveUp(it) &&
    it.guarded.bytes < Math.min(it.guarded.arrived, it.bare.bytes),

  "the watch of a response that was read whole does not say so": ({ scene, guarded }) =>
    guarded.verdict !== undefined && isWhole(scene, guarded) && guarded.verdict !== "complete",
  "the watch of a response that was cut does not say so": ({ scene, guarded }) =>
    guarded.verdict !== undefined && guarded.ending === "error" && guarded.bytes < scene.input &&
    (guarded.verdict === "none" || (guarded.verdict === "complete" && scene.rest > 0)),
  "onLost fired more than once": ({ guarded }) => guarded.lost > 1,

  "onLost fired for an outage under half the budget": (it) => it.guarded.lost > 0 && !isLong(it),

  "an owner with nothing unread was not told in time": (it) => isDue(it) && it.guarded.overdue,
};

/** A known limit: Bun 1.4 reveals no owner, so there only the peers that must be spared are judged. */
const isJudged = (result) => !(globalThis.Bun?.version.startsWith("1.4.") && mayBeEnded(result));

/** For each clause that is broken, the results that break it. */
export const breaches = (results) =>
  Object.entries(CLAUSES)
    .map(([clause, isBroken]) => ({ clause, results: results.filter(isJudged).filter(isBroken) }))
    .filter(({ results }) => results.length > 0);
