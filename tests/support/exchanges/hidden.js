// The undocumented things that Hangup reads, how to take each away as a runtime's next release
// might, and the sharpness that may then be lost.

import { thisRuntime } from "../../../scripts/common/toolchain.js";

const symbol = (description) => () => {
  const all = Object.getOwnPropertySymbols;
  Object.getOwnPropertySymbols = (object) =>
    all(object).filter((own) => own.description !== description);
};
const symbols = (...names) => Object.fromEntries(names.map((name) => [name, symbol(name)]));

/** node:http needs its own fields, and Hangup reads them through `Reflect.get`. */
const named = (field) => () => {
  const { get } = Reflect;
  Reflect.get = (object, key, ...rest) => key === field ? undefined : get(object, key, ...rest);
};

/** By name, a function that hides it. These run before Hangup is imported. */
export const FIELDS = {
  node: {
    "_header": named("_header"),
    "_headerSent": named("_headerSent"),
  },
  deno: symbols(
    "request",
    "response",
    "signal",
    "signalCache",
    "[[controller]]",
    "[[cancelAlgorithm]]",
    "[[PullSteps]]",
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
    name: "a departure while the server flushes a body that it has taken",
    applies: ({ api, leave }) => api === "fetch" && leave.when === "unread",
  },
  {
    name: "a departure that shows only in a failed write",
    applies: ({ api, leave }) => api === "fetch" && leave.hold === "last chunk",
  },
  {
    name: "a cut within a head's length of a response's end",
    applies: ({ api, length, leave }) =>
      api === "node" && length > 0 && leave.hold === "last chunk",
  },
];
