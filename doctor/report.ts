/** Runs every trial at once, and judges what was seen. The result is what `--json` prints. */

import { capabilities } from "../mod.ts";
import {
  isNodeUnderBunx,
  isPromisedTheDetector,
  type Machine,
  mayUseLoopback,
  thisMachine,
} from "./machine.ts";
import { Patience } from "./patience.ts";
import * as remedies from "./remedies.ts";
import { type Trial, trialsFor } from "./trials.ts";

/** For one trial, from start to end. */
const PATIENCE = 7000;
/** For what is known to need a detector that is off, so that a miss does not cost all of that. */
const BRIEF_LOOK = 1000;

export interface Check {
  readonly id: string;
  readonly name: string;
  readonly saw: string;
  /** Empty where the docs promise nothing for this platform. */
  readonly promised: readonly string[];
  readonly ok: boolean;
  /** Why the trial could not be set up. */
  readonly error?: string;
}

export interface Finding {
  readonly feature: string;
  readonly why: string;
  readonly remedy: string;
}

export interface Report extends Machine {
  readonly ok: boolean;
  readonly kernel: boolean;
  readonly checks: readonly Check[];
  readonly degraded: readonly Finding[];
  readonly notes: readonly string[];
}

export async function examine(): Promise<Report> {
  const machine = thisMachine();
  const { kernel, whyNot } = capabilities();
  const trials = trialsFor(machine);
  const results = await Promise.all(trials.map((trial) => attempt(trial, machine, kernel)));
  const unexplained = results.filter(({ ok, error }, i) =>
    !ok && error === undefined && (kernel || !trials[i]!.needsDetector)
  );
  const checks = [detectorCheck(machine, kernel), ...results];
  return {
    ok: checks.every(({ ok }) => ok),
    ...machine,
    kernel,
    checks,
    degraded: [
      ...setupFindings(results, machine),
      ...capabilityFindings(whyNot, machine),
      ...unexplained.map(({ id, name, saw, promised }) => ({
        feature: id,
        why: `${name}: saw "${saw}", where the docs promise "${promised.join('" or "')}"`,
        remedy: remedies.forShortfall(machine),
      })),
    ],
    notes: isNodeUnderBunx(machine)
      ? ["This ran on Node. To examine Bun, run `bunx --bun hangup doctor`."]
      : [],
  };
}

function detectorCheck(machine: Machine, kernel: boolean): Check {
  const isPromised = isPromisedTheDetector(machine);
  return {
    id: "kernel",
    name: "The kernel detector",
    saw: kernel ? "on" : "off",
    promised: isPromised ? ["on"] : [],
    ok: kernel || !isPromised,
  };
}

async function attempt(trial: Trial, machine: Machine, kernel: boolean): Promise<Check> {
  const { id, name, right, needsDetector } = trial;
  const promised = !needsDetector || isPromisedTheDetector(machine) ? right : [];
  try {
    if (!mayUseLoopback()) throw new Error("Deno has no permission to use 127.0.0.1");
    const longest = needsDetector && !kernel ? BRIEF_LOOK : PATIENCE;
    const saw = await trial.observe(new Patience(PATIENCE), longest);
    // A miss may be allowed, but a wrong report never is.
    const isExcused = promised.length === 0 && (saw === "missed" || saw === "not visible");
    return { id, name, saw, promised, ok: right.includes(saw) || isExcused };
  } catch (failure) {
    const error = failure instanceof Error ? failure.message : String(failure);
    return { id, name, saw: "not run", promised, ok: false, error };
  }
}

/** One finding for all the trials that could not be set up, since they share their cause. */
function setupFindings(checks: readonly Check[], machine: Machine): Finding[] {
  const error = checks.find((check) => check.error !== undefined)?.error;
  if (error === undefined) return [];
  return [{
    feature: "loopback",
    why: `A check could not be run: ${error}`,
    remedy: mayUseLoopback() ? remedies.forFailure(error, machine) : remedies.FOR_DENO_WITHOUT_NET,
  }];
}

/** For after the trials, because a degradation is found only by use. */
function capabilityFindings(whyNot: string | undefined, machine: Machine): Finding[] {
  const findings = (capabilities().degraded ?? [])
    .filter(({ why }) => why !== whyNot)
    .map(({ feature, why }) => ({ feature, why, remedy: remedies.forDegradation(why, machine) }));
  if (whyNot === undefined) return findings;
  const remedy = remedies.forDetector(whyNot, machine);
  return [{ feature: "kernel", why: whyNot, remedy }, ...findings];
}
