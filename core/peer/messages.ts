/** What Hangup publishes of endings. Messages hold addresses and reasons, and no request data. */

import { Channel } from "../base/channel.ts";
import { now } from "../base/clock.ts";
import { type Context, currentContext, runInContext } from "../base/context.ts";
import type { CloseInfo } from "./close_info.ts";
import type { Address, SocketEnds } from "./peer.ts";

export interface Ends {
  readonly localAddress?: Address | undefined;
  readonly remoteAddress?: Address | undefined;
}

export interface CloseMessage extends Ends {
  /** A `"request"` is one that is served, and a `"response"` one that is received. */
  readonly kind: "connection" | "socket" | "request" | "response";
  readonly info: CloseInfo;
  readonly durationMs: number;
}

export interface LostMessage extends SocketEnds {
  readonly info: CloseInfo;
  readonly destroyed: boolean;
}

export const closes: Channel<CloseMessage> = /* @__PURE__ */ new Channel("hangup:close");
export const losses: Channel<LostMessage> = /* @__PURE__ */ new Channel("hangup:lost");

/** What a `CloseReport` is about. */
export interface Reported {
  reportedKind(): CloseMessage["kind"];
  ends(): Ends;
}

/** Publishes one ending. It notes the addresses at the start, since a closed socket has none. */
export class CloseReport {
  readonly #subject: Reported;
  readonly #ends: Ends;
  /** Where subscribers run, so that they find the request's span. */
  context: Context | undefined = currentContext();

  constructor(subject: Reported) {
    this.#subject = subject;
    this.#ends = subject.ends();
  }

  publish(info: CloseInfo, startedAt: number): void {
    const { localAddress, remoteAddress } = this.#ends.remoteAddress === undefined
      ? { ...this.#ends, ...this.#subject.ends() }
      : this.#ends;
    const message: CloseMessage = {
      kind: this.#subject.reportedKind(),
      info,
      durationMs: now() - startedAt,
      ...localAddress && { localAddress },
      ...remoteAddress && { remoteAddress },
    };
    runInContext(this.context, () => closes.publish(message));
  }
}
