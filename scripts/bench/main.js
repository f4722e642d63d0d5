// Measures Hangup against the runtimes. Linux only, with two cores, wrk, and
// `ulimit -n` above 12,000.
//
//   npm run bench [-- runtime... suite...]

import { cpus, release } from "node:os";
import { enterNamespace } from "../common/namespace.js";
import { formatTable } from "../common/table.js";
import { chosen, run, runtimes } from "../common/toolchain.js";
import { suites } from "./suites.js";

const [runtimeNames, suiteNames] = chosen(runtimes, suites);

// The ports that churn leaves in TIME_WAIT then go with the run.
enterNamespace();

// The load has one core, and the servers share another.
run(["taskset", "--all-tasks", "--cpu-list", "--pid", "0", String(process.pid)], { capture: true });

console.log(`${cpus().length} × ${cpus()[0].model}, Linux ${release()}`);
console.log("Medians, with their quartiles. A ratio is to the baseline of the same round.");
for (const suite of suiteNames) {
  const rows = [];
  for (const runtime of runtimeNames) {
    rows.push(...(await suites[suite](runtime)).map((row) => [`  ${runtime}`, ...row]));
  }
  console.log(`\n${suite}\n${formatTable(rows)}`);
}
