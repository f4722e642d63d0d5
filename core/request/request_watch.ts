import { INSPECT } from "../base/inspect.ts";
import { Deferred, ignore } from "../base/promises.ts";
import { followSignal } from "../base/shared_signal.ts";
import type { CloseInfo } from "../peer/close_info.ts";
import type { TcpInfo, Watch } from "../peer/peer.ts";
import type { Settings } from "../peer/settings.ts";
import type { WatchMachine } from "../watch/watch_machine.ts";

const VIEW = Symbol("hangup");

/**
 * What `watch(request)` gives inside `watchHandler`. Stopping it silences its own listeners and takes
 * back its options. The request's machine goes on, since `request.signal` depends on that.
 */
export class RequestWatch implements Watch {
  readonly #machine: WatchMachine;
  /** The handler's own, once options have replaced them. */
  #handlersSettings: Settings | undefined;
  #cancellations: (() => void)[] | undefined = [];
  #closed: Deferred<CloseInfo> | undefined;
  #infoAtStop: CloseInfo | undefined;

  /** The same one for every call, until it is stopped. */
  static of(machine: WatchMachine & { [VIEW]?: RequestWatch }): RequestWatch {
    const known = machine[VIEW];
    if (known !== undefined && known.#cancellations !== undefined) return known;
    const view = machine[VIEW] = new RequestWatch(machine);
    view.#stopOnAbort(machine.settings.signal);
    return view;
  }

  private constructor(machine: WatchMachine) {
    this.#machine = machine;
  }

  get signal(): AbortSignal {
    return this.#machine.signal;
  }

  get closeInfo(): CloseInfo | undefined {
    return this.#cancellations === undefined ? this.#infoAtStop : this.#machine.closeInfo;
  }

  get closed(): Promise<CloseInfo> {
    if (this.#closed === undefined) {
      const { resolve } = this.#closed = new Deferred();
      const info = this.closeInfo;
      if (info === undefined) this.onClose(resolve);
      else resolve(info);
    }
    return this.#closed.promise;
  }

  onClose(listener: (info: CloseInfo) => void): () => void {
    const cancel = this.#machine.onClose(listener);
    if (this.#cancellations !== undefined) this.#cancellations.push(cancel);
    else if (this.#infoAtStop === undefined) return cancel(), ignore;
    return cancel;
  }

  probe(): Promise<"open" | "closed" | "unknown"> {
    return this.#machine.probe();
  }

  tcpInfo(): TcpInfo | undefined {
    return this.#machine.tcpInfo();
  }

  configure(settings: Settings): void {
    const before = this.#machine.settings;
    this.#handlersSettings ??= before;
    this.#machine.configure(settings);
    if (settings.signal !== before.signal) this.#stopOnAbort(settings.signal);
  }

  stop(): void {
    const cancellations = this.#cancellations;
    if (cancellations === undefined) return;
    this.#infoAtStop = this.#machine.closeInfo;
    this.#cancellations = undefined;
    // Listeners that were added after the end are still owed their call.
    if (this.#infoAtStop === undefined) { for (const cancel of cancellations) cancel(); }
    if (this.#handlersSettings !== undefined) this.#machine.configure(this.#handlersSettings);
  }

  [Symbol.dispose](): void {
    this.stop();
  }

  [INSPECT](): object {
    return this.#machine[INSPECT]();
  }

  #stopOnAbort(signal: AbortSignal | undefined): void {
    if (signal?.aborted) return this.stop();
    if (signal === undefined || this.closeInfo !== undefined) return;
    const unfollow = followSignal(signal, () => this.stop());
    this.#cancellations?.push(unfollow);
    this.onClose(unfollow);
  }
}
