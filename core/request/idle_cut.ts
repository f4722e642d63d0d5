import { Timer } from "../base/clock.ts";
import type { KernelSocket, TcpSample } from "../detect/kernel.ts";
import type { Settings } from "../peer/settings.ts";

/** The server does not reveal its idle limit, so this is just under the shortest that it can be given. */
const NEAR_THE_CUT = 750;
/** Before the request is that old, even if finding its socket took long. */
const FIRST_CHECK = 400;
/** The longest limit that the server allows, in seconds, and so never shorter than its own. */
const POSTPONED_LIMIT = 255;
const RENEWAL = 60_000;

/** A request on a server that cuts every connection which has been quiet for too long. */
export interface IdleCutTarget {
  /** `undefined` if the body waits in a stream, unread. */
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
  readonly #socket: KernelSocket;
  readonly #timer = new Timer(() => this.#check());

  /** Without `peerTimeout` the cut is all that guards against a vanished client, so it stays. */
  static postpone(
    target: IdleCutTarget,
    request: Request,
    socket: KernelSocket,
    settings: Settings,
  ): IdleCut | undefined {
    return settings.peerTimeout === Infinity ? undefined : new IdleCut(target, request, socket);
  }

  private constructor(target: IdleCutTarget, request: Request, socket: KernelSocket) {
    this.#request = request;
    this.#target = target;
    this.#socket = socket;
    this.#timer.after(FIRST_CHECK);
  }

  stop(): void {
    this.#timer.cancel();
  }

  #check(): void {
    const sample = this.#socket.sample();
    if (sample === undefined) return;
    const quiet = Math.min(sample.sinceLastSendMs, sample.sinceLastDataMs);
    if (quiet < NEAR_THE_CUT) return this.#timer.after(NEAR_THE_CUT - quiet);
    const clientsTurn = sample.unackedBytes > 0 || !this.#hasArrived(sample);
    if (!clientsTurn) this.#target.setIdleLimit(POSTPONED_LIMIT);
    this.#timer.after(clientsTurn ? NEAR_THE_CUT : RENEWAL);
  }

  #hasArrived({ bytesReceived }: TcpSample): boolean {
    const { headers, method } = this.#request;
    const length = Number(headers.get("content-length") ?? NaN);
    const bodiless = method === "GET" || method === "HEAD" || length === 0 ||
      (Number.isNaN(length) && !headers.has("transfer-encoding"));
    if (bodiless) return true;
    const headBytes = [...headers].flat().join(": ").length;
    return this.#target.hasBodyArrived() ?? bytesReceived > headBytes + length;
  }
}
