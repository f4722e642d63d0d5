/**
 * Calls `protect()` as it is imported. Import it first, or pass it to `node --import`,
 * `bun --preload` or `deno run --preload`. It reads three variables:
 *
 * - `HANGUP_PEER_TIMEOUT`: the budget, in ms.
 * - `HANGUP_DESTROY`: `false` makes it a trial run, which ends nothing and logs each loss.
 * - `HANGUP_IGNORE`: ports, and peers' addresses or networks, to leave untouched.
 *
 * @example
 * ```ts
 * import "@hangup/hangup/register";
 * ```
 *
 * @module
 */

import { capabilities, protect } from "./mod.ts";
import { builtin, currentProcess, hasBuiltins } from "./adapters/node/builtins.ts";
import { logLosses } from "./adapters/node/log.ts";
import { readBudget, readExemptions, readSwitch } from "./adapters/node/variables.ts";

/** Workers inherit preload flags and this mark, so that the warning is printed once. */
const MARK = "hangup/register";

const peerTimeout = readBudget("HANGUP_PEER_TIMEOUT");
const destroy = readSwitch("HANGUP_DESTROY");
const filter = readExemptions("HANGUP_IGNORE");

if (destroy === false) logLosses();
// Each thread protects, since any other may be blocked.
protect({ peerTimeout, destroy, ...filter && { filter } });

const { kernel, whyNot } = capabilities();
if (!kernel && hasBuiltins() && currentProcess().platform === "linux") {
  const threads = builtin("node:worker_threads");
  const effect = destroy === false
    ? "a trial run can report nothing"
    : "only node:net sockets are protected, by keepalive";
  if (!threads?.getEnvironmentData(MARK)) console.warn(`Hangup: ${effect}. ${whyNot}`);
  threads?.setEnvironmentData(MARK, true);
}
