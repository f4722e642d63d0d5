/** How Hangup makes its doings known. The runtime supplies the channels and the warnings. */

/** A channel of `node:diagnostics_channel`. */
export interface HostChannel {
  readonly hasSubscribers: boolean;
  publish(message: unknown): void;
}

export interface Outlets {
  channel(name: string): HostChannel;
  warn(message: string): void;
}

/** Kept on the host's channel, where other copies of Hangup find it. */
const PUBLISHED = Symbol.for("hangup.published.1");

/** Two protections can both announce a loss, but not this far apart. */
const REMEMBERED = 65_536;

let outlets: Outlets;

/** To be called as Hangup loads. Nothing is opened until it is used. */
export function useOutlets(given: Outlets): void {
  outlets = given;
}

export function warn(message: string): void {
  outlets.warn(message);
}

export class Channel<Message> {
  readonly #name: string;
  #opened: HostChannel | undefined;

  constructor(name: string) {
    this.#name = name;
  }

  /** For a channel whose first message may be long in coming. Some hosts drop one that is not held. */
  open(): void {
    this.#opened = this.#host;
  }

  /** Asked first, so that no message is made for nobody. */
  get heard(): boolean {
    return this.#host.hasSubscribers;
  }

  publish(message: Message): void {
    this.#host.publish(message);
  }

  /** Whether any copy of Hangup in this thread has published under `key`. */
  has(key: unknown): boolean {
    return this.#published.has(key);
  }

  publishOnce(key: unknown, message: Message): void {
    const published = this.#published;
    if (published.has(key)) return;
    if (published.add(key).size > REMEMBERED) published.delete(published.values().next().value);
    this.publish(message);
  }

  get #host(): HostChannel {
    return this.#opened ??= outlets.channel(this.#name);
  }

  get #published(): Set<unknown> {
    return (this.#host as { [PUBLISHED]?: Set<unknown> })[PUBLISHED] ??= new Set();
  }
}
