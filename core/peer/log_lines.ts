/** The messages of the three channels, as lines for a person. */

import type { Degradation } from "../base/diagnostics.ts";
import { formatAddress } from "./address.ts";
import { type CloseInfo, codeOf, silenceOf } from "./close_info.ts";
import type { CloseMessage, Ends, LostMessage } from "./messages.ts";

export function closeLine(message: CloseMessage): string {
  const { kind, info, durationMs } = message;
  return `${kind}${who(message)} ended after ${seconds(durationMs)}: ${why(info)}`;
}

export function lostLine(message: LostMessage): string {
  const action = message.destroyed ? "ended by protect()" : "left open";
  return `lost${who(message)}: ${why(message.info)}; ${action}`;
}

export function degradedLine({ feature, why }: Degradation): string {
  return `degraded ${feature}: ${why}`;
}

function who({ localAddress, remoteAddress }: Ends): string {
  return (remoteAddress ? ` peer ${formatAddress(remoteAddress)}` : "") +
    (localAddress ? ` local ${formatAddress(localAddress)}` : "");
}

/** Of a cause it gives only the code, since a handler's error may quote the request. */
function why(info: CloseInfo): string {
  const code = /^[A-Z][A-Z0-9_]{1,60}$/.exec(codeOf(info.cause) ?? "")?.[0];
  const silence = silenceOf(info);
  return `${info.reason} (${info.detectedBy}${code ? `, ${code}` : ""})` +
    (silence === undefined ? "" : `, silent for ${seconds(silence)}`);
}

function seconds(ms: number): string {
  return `${(ms / 1000).toFixed(ms < 1000 ? 3 : 1)} s`;
}

/** A failover loses thousands of peers at once. A trial run logs this many in each period. */
const LINES_PER_PERIOD = 50;
const PERIOD = 10_000;

/** Passes lines on up to a rate, and counts the rest. */
export class LineLimit {
  #periodEnd = -Infinity;
  #allowed = 0;
  #leftOut = 0;

  admits(time: number): boolean {
    if (time >= this.#periodEnd) {
      [this.#periodEnd, this.#allowed] = [time + PERIOD, LINES_PER_PERIOD];
    }
    if (this.#allowed-- > 0) return true;
    this.#leftOut++;
    return false;
  }

  /** Says how many lines have been left out since the last call, if any have. */
  takeSummary(): string | undefined {
    const count = this.#leftOut;
    this.#leftOut = 0;
    return count === 0 ? undefined : `left out ${count} lines about lost peers`;
  }
}
