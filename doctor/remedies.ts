/** The one step that mends each thing that can be wrong. */

import process from "node:process";
import { isPromisedTheDetector, type Machine, versionNeeded } from "./machine.ts";

const REPORT = "Report this to Hangup's maintainers, with the output of `hangup doctor --json`.";

export function forDetector(whyNot: string, machine: Machine): string {
  if (!isPromisedTheDetector(machine)) {
    return "Nothing on this platform. To find a vanished peer here, set idleTimeout and send a heartbeat.";
  }
  if (whyNot.includes("--allow-ffi")) return "Pass --allow-ffi to deno run.";
  if (whyNot.includes("SO_COOKIE")) {
    return "Run on Linux 4.12 or later, and not under gVisor or WSL 1, which only imitate it.";
  }
  const addon = /optional package ([^\s,]+)/.exec(whyNot)?.[1];
  return addon === undefined ? forSystemCall(whyNot) ?? REPORT : forAddon(addon, whyNot);
}

function forAddon(addon: string, whyNot: string): string {
  if ("permission" in process && process.permission) {
    return "Pass --allow-addons to node, and let it read node_modules with --allow-fs-read.";
  }
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(" ");
  if (flags.includes("--no-addons")) return "Run node without --no-addons.";
  return /EMFILE|ENFILE/.test(whyNot)
    ? MORE_DESCRIPTORS
    : `Install ${addon}, by running \`npm install --include=optional\` on this platform.`;
}

const MORE_DESCRIPTORS = "Raise the limit on open files (ulimit -n).";

function forSystemCall(why: string): string | undefined {
  const [, call, code = ""] = /(\w+) failed with (\w+)/.exec(why) ?? [];
  if (/^(EMFILE|ENFILE|ETOOMANYREFS)$/.test(code)) return MORE_DESCRIPTORS;
  if (/^(ENOMEM|ENOBUFS)$/.test(code)) return "Give the process more memory.";
  if (code === "ENOSPC") return "Raise the sysctl fs.epoll.max_user_watches.";
  if (code === "EAFNOSUPPORT") {
    return "Allow AF_UNIX and AF_INET sockets (in systemd, RestrictAddressFamilies).";
  }
  return call && `Allow the system call ${call} in the seccomp profile or sandbox.`;
}

/** What is not a system call is a field that the runtime does not document. */
export function forDegradation(why: string, machine: Machine): string {
  return forSystemCall(why) ?? forVersion(machine) ??
    `Update Hangup, since this version of ${machine.runtime} has changed a field that it reads.`;
}

export const FOR_DENO_WITHOUT_NET = "Pass --allow-net to deno run.";

/** For a trial that could not be set up. */
export function forFailure(failure: string, machine: Machine): string {
  if (/EMFILE|ENFILE|open files/.test(failure)) return MORE_DESCRIPTORS;
  if (/ERR_ACCESS_DENIED|--allow-net/.test(failure)) return "Pass --allow-net to node.";
  return forVersion(machine) ??
    "Bring the loopback interface up, and let this process listen and connect on 127.0.0.1.";
}

/** For a trial that ran, and fell short for no known reason. */
export function forShortfall(machine: Machine): string {
  return forVersion(machine) ?? REPORT;
}

function forVersion(machine: Machine): string | undefined {
  const needed = versionNeeded(machine);
  return needed && `Upgrade ${machine.runtime} to ${needed} or later.`;
}
