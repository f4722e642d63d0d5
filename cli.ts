/**
 * The `hangup` command. `hangup doctor` makes clients leave on loopback, and says what this runtime
 * and machine saw of that.
 *
 * ```sh
 * deno run --allow-net --allow-ffi jsr:@hangup/hangup/cli doctor
 * ```
 *
 * @module
 */

import process from "node:process";
import { readCommand, USAGE } from "./doctor/command_line.ts";
import { examine } from "./doctor/report.ts";
import { asText } from "./doctor/text.ts";

/** Exits once the text is out, since the trials leave their servers and stalled clients open. */
function finish(stream: "stdout" | "stderr", text: string, status: number): void {
  const exit = () => process.exit(status);
  process[stream].on("error", exit).write(`${text}\n`, exit);
}

const command = readCommand(process.argv.slice(2));
if (command.name === "help") {
  finish("stdout", USAGE, 0);
} else if (command.name === "misuse") {
  finish("stderr", `hangup: ${command.mistake}\n\n${USAGE}`, 2);
} else {
  const report = await examine();
  const text = command.json ? JSON.stringify(report, null, 2) : asText(report);
  finish("stdout", text, report.ok ? 0 : 1);
}
