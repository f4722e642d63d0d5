// The undocumented things that Hangup reads, how to take each away as a runtime's next release
// might, and the sharpness that may then be lost.

import { thisRuntime } from "../../../scripts/toolchain.js";

const symbol = (description) => () => {
  const all = Object.getOwnPropertySymbols;
  Object.getOwnPropertySymbols = (object) =>
    all(object).filter((own) => own.description !== description);
};
const symbols = (...names) => Object.fromEntries(names.map((name) => [name, symbol(name)]));

/** By name, a function that hides it. These run before Hangup is imported. */
export const FIELDS = {
  node: symbols("kSetKeepAlive"),
  deno: symbols(
    "request",
    "response",
    "signal",
    "signalCache",
    "lazy static body",
    "serve fast consumed",
    "[[controller]]",
    "[[closeRequested]]",
    "[[resourceBacking]]",
  ),
  bun: {
    "Bun.inspect": () => void (Bun.inspect = () => ""),
    estimateShallowMemoryUsageOf() {
      process.getBuiltinModule("bun:jsc").estimateShallowMemoryUsageOf = () => 0;
    },
  },
}[thisRuntime];

/** The departures that may be missed, and only while `capabilities().degraded` says why. */
export const LOSSES = [
  {
    name: "a departure just before the last byte is handed over",
    applies: ({ api, leave }) => api === "fetch" && leave.hold !== undefined && !leave.patient,
  },
  {
    name: "a departure while the server flushes a body that it has taken",
    applies: ({ api, leave }) => api === "fetch" && leave.when === "unread",
  },
];
