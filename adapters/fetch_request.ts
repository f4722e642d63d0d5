import { hasMethods, isObject } from "../core/arguments.ts";
import { closeInfo } from "../core/close_info.ts";
import type { SocketName } from "../core/kernel.ts";
import { followSignal } from "../core/shared_signal.ts";
import type { Subject, SubjectEvents } from "../core/subject.ts";

/** Frameworks make requests of their own, which are not instances of the global class. */
export function isRequest(value: unknown): value is Request {
  return isObject(value) && typeof value.url === "string" && hasMethods(value, "arrayBuffer") &&
    "signal" in value;
}

const anchors = new WeakMap<object, object>();

/** A `Request` from any host, of which only its own signal tells. */
export class RequestSubject implements Subject {
  readonly finSent = undefined;
  readonly unreadBytes = 0;
  readonly attentive = false;
  /** Held, because a copied request stops following its source's signal once collected. */
  protected readonly request: Request;
  protected events!: SubjectEvents;
  #unfollow: (() => void) | undefined;
  /** What the watch's signal and promise hold, until the watch ends. */
  #anchor: { subject?: RequestSubject } | undefined;

  constructor(request: Request) {
    this.request = request;
  }

  start(events: SubjectEvents): void {
    this.events = events;
    this.follow(this.request.signal);
  }

  stop(_info: unknown): void {
    this.#unfollow?.();
    if (this.#anchor !== undefined) delete this.#anchor.subject;
  }

  heldBy(handle: object): void {
    anchors.set(handle, this.#anchor ??= { subject: this });
  }

  socketName(): SocketName | undefined {
    return undefined;
  }

  protected follow(signal: AbortSignal): void {
    if (signal.aborted) this.aborted(signal.reason);
    else this.#unfollow ??= followSignal(signal, () => this.aborted(signal.reason));
  }

  protected aborted(cause: unknown): void {
    this.events.peerLost(closeInfo("gone", "runtime", cause));
  }
}
