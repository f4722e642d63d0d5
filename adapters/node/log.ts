/** The log on standard error. It is a subscriber like any other. */

import { takeSystemTimers } from "../../core/base/system_timers.ts";
import { closeLine, degradedLine, LineLimit, lostLine } from "../../core/peer/log_lines.ts";
import type { CloseMessage, LostMessage } from "../../core/peer/messages.ts";
import type { Degradation } from "../../core/base/diagnostics.ts";
import { builtin, currentProcess } from "./builtins.ts";

/** Set on a channel that is being logged, so that other copies of Hangup do not log it too. */
const LOGGED = Symbol.for("hangup.logged.1");

/** Bun 1.4 collects a channel that nobody holds, and its subscribers with it. */
const kept: object[] = [];

const SUMMARY_DELAY = 1000;

/** `debuglog` needs no permission on Deno. On Bun it does not say whether it is on. */
export function isDebugging(): boolean {
  return builtin("node:util").debuglog("hangup").enabled ??
    (currentProcess().env.NODE_DEBUG ?? "").split(",").some((name) =>
      new RegExp(`^${name.replace(/[^\w*]/g, "").replaceAll("*", ".*")}$`, "i").test("hangup")
    );
}

export function logEverything(): void {
  logLosses();
  log<Degradation>("hangup:degraded", (message) => print(degradedLine(message)));
  log<CloseMessage>("hangup:close", (message) => {
    if (message.info.reason !== "complete") print(closeLine(message));
  });
}

export function logLosses(): void {
  const limit = new LineLimit();
  const timers = takeSystemTimers();
  let summaryDue = false;
  const summarise = (): void => {
    summaryDue = false;
    currentProcess().off("exit", summarise);
    const summary = limit.takeSummary();
    if (summary !== undefined) print(summary);
  };
  log<LostMessage>("hangup:lost", (message) => {
    if (message.destroyed || limit.admits(timers.now())) return print(lostLine(message));
    if (summaryDue) return;
    summaryDue = true;
    currentProcess().on("exit", summarise);
    (timers.setTimeout(summarise, SUMMARY_DELAY) as { unref?(): void }).unref?.();
  });
}

function log<Message>(name: string, subscriber: (message: Message) => void): void {
  const channel = builtin("node:diagnostics_channel").channel(name);
  if (LOGGED in channel) return;
  kept.push(channel);
  Object.assign(channel, { [LOGGED]: true }).subscribe(subscriber as (message: unknown) => void);
}

function print(line: string): void {
  console.error("%s", `HANGUP ${currentProcess().pid}: ${line}`);
}
