// Measures Hangup against the runtimes and its peers. Linux only, with `ulimit -n` above 11,000.
//
//   npm run bench [-- runtime... suite...]

import { cpus, release } from "node:os";
import { formatTable } from "../table.js";
import { chosen, runtimes } from "../toolchain.js";
import { suites } from "./suites.js";

const [runtimeNames, suiteNames] = chosen(runtimes, suites);

console.log(`${cpus().length} × ${cpus()[0].model}, Linux ${release()}`);
console.log("Medians, with their quartiles. A ratio is to the first row of its group.");
for (const suite of suiteNames) {
  const rows = [];
  for (const runtime of runtimeNames) {
    rows.push(...(await suites[suite](runtime)).map((row) => [`  ${runtime}`, ...row]));
  }
  console.log(`\n${suite}\n${formatTable(rows)}`);
}
