// What must hold of one exchange, given what the client saw and what the server reports.

import { isDeepStrictEqual } from "node:util";
import { PLANNED } from "./bodies.js";
import { LOSSES } from "./hidden.js";
import { LIMITS } from "./limits.js";

/** Gives each rule that applies, by name, and whether it holds. `bare` is for a client that stays. */
export function* rulings(exchange, { answer, report }, bare) {
  if (bare !== undefined) {
    yield ["the client gets the bare server's bytes", isDeepStrictEqual(answer, bare.answer)];
    if (bare.report.seen !== undefined) {
      yield ["outer middleware sees what it does bare", report.seen === bare.report.seen];
    }
    if (!exchange.fails) yield ["a client that stays is answered", answer.whole];
  }
  if (report.unheard) {
    return yield ["only a client that leaves goes unheard", exchange.leave !== undefined];
  }

  const { reason, aborted, waitedInVain, degraded = [] } = report;
  yield ["the watch ends", reason !== undefined];
  if (reason === undefined) return;
  yield ["the signal agrees with the watch", aborted === (reason !== "complete")];

  const limit = LIMITS.find(({ applies }) => applies(exchange, answer, report));
  if (limit !== undefined) {
    yield [`limit: ${limit.name}`, limit.instead(exchange, answer, report)];
  } else if (answer.whole) {
    yield ["a whole response is complete", reason === "complete" && !aborted];
  } else if (exchange.leave?.hold !== undefined || exchange.leave?.when === "unread") {
    const noticed = aborted && !waitedInVain;
    const mayBeLost = !noticed && degraded.length > 0;
    const loss = mayBeLost && LOSSES.find(({ applies }) => applies(exchange, answer, report));
    yield loss ? [`loss: ${loss.name}`, true] : ["a departure aborts the signal", noticed];
  }
}

/** The judge's bare server meets only clients that stay, and so cannot show all that it logs. */
const LOGGED_BARE_TOO = [
  new RegExp(PLANNED),
  // Node's own stream of a Blob or a generator, when it is cancelled just as it ends.
  /^Uncaught TypeError \[ERR_INVALID_STATE\]: Invalid state: ReadableStream is already closed$/,
];

export const isExpectedLog = (line, bare) =>
  bare.has(line) || LOGGED_BARE_TOO.some((pattern) => pattern.test(line));
