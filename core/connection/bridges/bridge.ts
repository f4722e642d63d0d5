import type { CloseInfo } from "../../peer/close_info.ts";
import { type Connection, requireConnection } from "../connection.ts";
import { Deadline } from "../../base/deadline.ts";
import { HangupError } from "../../peer/hangup_error.ts";
import { ignore } from "../../base/promises.ts";

/** How long what arrived before a reset may take to cross, ahead of that reset. */
const RESET_DELAY = 250;

/** What crossed a bridge, and how each side ended. */
export interface BridgeResult {
  /** The bytes that were read from `a` and written to `b`. */
  readonly aToB: number;
  /** The bytes that were read from `b` and written to `a`. */
  readonly bToA: number;
  /** How `a` ended. */
  readonly a: CloseInfo;
  /** How `b` ended. */
  readonly b: CloseInfo;
}

/**
 * Joins two connections, with backpressure, and resolves when both have been released.
 *
 * A FIN crosses after all that came before it: as a half-close from a connection that has
 * `allowHalfOpen`, and as a close from one that has not. Any other ending crosses as a reset, so
 * that a cut stream never looks whole.
 *
 * @example
 * ```ts
 * import { bridge, connect, listen } from "@hangup/hangup";
 *
 * await listen({ port: 7000, allowHalfOpen: true }, async (client) => {
 *   await bridge(client, await connect({ port: 8000, allowHalfOpen: true }));
 * });
 * ```
 */
export async function bridge(a: Connection, b: Connection): Promise<BridgeResult> {
  requireConnection("bridge", "a", a);
  requireConnection("bridge", "b", b);
  if (a === b) throw new TypeError('Cannot bridge: "a" and "b" must be different connections');
  const finished = new Set<Connection>();
  const [aToB, bToA] = await Promise.all([forward(a, b, finished), forward(b, a, finished)]);
  await Promise.all([a.close(), b.close()]);
  return { aToB, bToA, a: await a.closed, b: await b.closed };
}

/**
 * Carries one direction to its end, and then carries that end. Resolves with the bytes sent.
 * `finished` holds the connections that have no more input to carry.
 */
async function forward(
  from: Connection,
  to: Connection,
  finished: Set<Connection>,
): Promise<number> {
  const cut = (): void => {
    const info = from.closeInfo!;
    // An ending that came from the other side does not cross back.
    if (info.reason !== "local" || to.closeInfo === undefined) to.abort(new HangupError(info));
  };
  let deadline: Deadline | undefined;
  from.onClose(({ reason }) => {
    if (reason === "eof") return;
    if (finished.has(from)) cut();
    // A write to a peer that does not read would hold the reset back for ever.
    else deadline = Deadline.after(RESET_DELAY, cut);
  });

  const { sent, whole } = await copy(from, to);
  finished.add(from);
  deadline?.cancel();
  const reason = from.closeInfo?.reason;
  if (!whole || (reason ?? "eof") !== "eof") cut();
  else if (reason === undefined || finished.has(to)) await to.closeWrite().catch(ignore);
  else to.close();
  return sent;
}

/** Once `to` takes no more, the other direction says why, and this one only drains. */
async function copy(from: Connection, to: Connection): Promise<{ sent: number; whole: boolean }> {
  let sent = 0;
  let open = true;
  try {
    for await (const chunk of from) {
      open &&= await to.write(chunk).then(() => true, () => false);
      if (open) sent += chunk.length;
    }
    return { sent, whole: true };
  } catch {
    return { sent, whole: false };
  }
}
