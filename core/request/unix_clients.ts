import { now, Timer } from "../base/clock.ts";
import type { Kernel } from "../detect/kernel.ts";

const LEAST_REST = 50;

/** A look that was only preempted must not let several requests fall into the next one. */
const LONGEST_REST = 300;
/** A look costs a pass over the descriptors, and is followed by a rest this many times as long. */
const REST_RATIO = 50;
/** A request that could be on more sockets than this is not followed. */
const MOST_CANDIDATES = 128;

interface Followed {
  /** The sockets that the request may be on, unless the server has closed its own. */
  candidates: number[] | undefined;
  /** One of them has been closed, so the request may be on none of the rest. */
  mayBeClosed: boolean;
  /** Other requests were taken to be on all of them, so one of those guesses may be wrong. */
  crowdedOut: boolean;
  readonly left: () => void;
}

const listeners = new Map<string, UnixClients>();

/**
 * Finds the departures that a server misses on a Unix socket, where a client has no address by which
 * its request could be matched to a descriptor.
 *
 * It goes by elimination. A request is on one of the sockets that were open when it was first looked
 * for, and not on one that is known to carry another. Its client has left when all that remain have
 * hung up. While any of them is alive nothing is reported.
 *
 * A server can close a request's socket without a word. If such a request were taken to be on a live
 * one's socket, the live one would be judged by another's. So any sign of that ends the guessing.
 */
export class UnixClients {
  readonly #path: string;
  readonly #kernel: Kernel;
  readonly #requests = new Set<Followed>();
  readonly #timer = new Timer(() => this.#look());
  #hungUp = new Set<number>();
  /** Sockets that hung up under a known request, and so can carry no later one. */
  #abandoned = new Set<number>();

  /** For an HTTP/1 request on the listener at `path`. Returns a function that stops following it. */
  static follow(path: string, kernel: Kernel, left: () => void): () => void {
    const clients = listeners.get(path) ?? new UnixClients(path, kernel);
    const request = { candidates: undefined, mayBeClosed: false, crowdedOut: false, left };
    clients.#requests.add(request);
    return () => void clients.#requests.delete(request);
  }

  private constructor(path: string, kernel: Kernel) {
    this.#path = path;
    this.#kernel = kernel;
    listeners.set(path, this);
    this.#timer.after(0);
  }

  #look(): void {
    if (this.#requests.size === 0) return void listeners.delete(this.#path);
    const start = now();
    const sockets = this.#kernel.acceptedOn(this.#path);
    this.#eliminate(sockets);
    // A socket that the server has noticed is closed by the next look, and proves nothing.
    const before = this.#hungUp;
    this.#hungUp = new Set([...sockets.keys()].filter((id) => sockets.get(id)));
    this.#timer.after(Math.min(Math.max(LEAST_REST, (now() - start) * REST_RATIO), LONGEST_REST));
    if ([...this.#requests].some(({ crowdedOut }) => crowdedOut)) return;
    for (const request of this.#requests) {
      const { candidates } = request;
      if (!candidates?.length) continue;
      if (!candidates.every((id) => before.has(id) && this.#hungUp.has(id))) continue;
      this.#requests.delete(request);
      request.left();
    }
  }

  /** Requests are in the order of their arrival, so the oldest have the fewest candidates. */
  #eliminate(sockets: ReadonlyMap<number, boolean>): void {
    const unclaimed = [...sockets.keys()].filter((id) => !this.#abandoned.has(id));
    const taken = new Set<number>();
    for (const request of this.#requests) {
      const before = request.candidates;
      const open = before?.filter((id) => sockets.has(id)) ?? unclaimed;
      const candidates = request.candidates = open.filter((id) => !taken.has(id));
      request.mayBeClosed ||= before !== undefined && open.length < before.length;
      request.crowdedOut ||= open.length > 0 && candidates.length === 0;
      if (candidates.length === 1 && !request.mayBeClosed) taken.add(candidates[0]!);
      if (candidates.length > MOST_CANDIDATES) this.#requests.delete(request);
    }
    this.#abandoned = new Set([...this.#abandoned, ...taken].filter((id) => sockets.get(id)));
  }
}
