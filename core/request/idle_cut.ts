import { Timer } from "../base/clock.ts";
import type { KernelSocket, TcpSample } from "../detect/kernel.ts";

/** The server does not reveal its idle limit, so this is just under the shortest that it can be given. */
const NEAR_THE_CUT = 750;
/** Before the request is that old, even if finding its socket took long. */
const FIRST_CHECK = 400;
/** The longest limit that the server allows, in seconds, and so never shorter than its own. */
const POSTPONED_LIMIT = 255;
const RENEWAL = 60_000;

/** A request on a server that cuts every connection which has been quiet for too long. */
export interface IdleCutTarget {
  /** `undefined` if the server does not show that, as when the body waits in a stream, unread. */
  hasBodyArrived(): boolean | undefined;
  /** Replaces the socket's idle limit, and starts it again, unless the handler has set its own. */
  setIdleLimit(seconds: number): void;
}

/**
 * Postpones a server's idle cut while the silence is the application's: the request has arrived,
 * and the client has taken all output. `peerTimeout` guards that client instead. The cut is never
 * turned off, because the limit stays on the socket after the request.
 */
export class IdleCut {
  readonly #target: IdleCutTarget;
  readonly #request: Request;
  readonly #socket: KernelSocket | undefined;
  readonly #timer = new Timer(() => this.#check());

  /** A Unix socket has no `socket` to ask, and its peer cannot vanish. */
  constructor(target: IdleCutTarget, request: Request, socket: KernelSocket | undefined) {
    this.#request = request;
    this.#target = target;
    this.#socket = socket;
    this.#timer.after(socket === undefined ? NEAR_THE_CUT : FIRST_CHECK);
  }

  stop(): void {
    this.#timer.cancel();
  }

  #check(): void {
    const sample = this.#socket?.sample();
    if (sample === undefined && this.#socket !== undefined) return;
    const quiet = sample ? Math.min(sample.sinceLastSendMs, sample.sinceLastDataMs) : Infinity;
    if (quiet < NEAR_THE_CUT) return this.#timer.after(NEAR_THE_CUT - quiet);
    const clientsTurn = !!sample?.unackedBytes || !this.#hasArrived(sample);
    if (!clientsTurn) this.#target.setIdleLimit(POSTPONED_LIMIT);
    this.#timer.after(clientsTurn ? NEAR_THE_CUT : RENEWAL);
  }

  /** Where nothing can tell, a live request is given the benefit of the doubt. */
  #hasArrived(sample: TcpSample | undefined): boolean {
    const { headers, method } = this.#request;
    const length = Number(headers.get("content-length") ?? NaN);
    const bodiless = method === "GET" || method === "HEAD" || length === 0 ||
      (Number.isNaN(length) && !headers.has("transfer-encoding"));
    if (bodiless) return true;
    const headBytes = [...headers].flat().join(": ").length;
    return this.#target.hasBodyArrived() ?? (!sample || sample.bytesReceived > headBytes + length);
  }
}
