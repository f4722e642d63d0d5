import { type Context, currentContext } from "../base/context.ts";
import { INSPECT } from "../base/inspect.ts";
import { Deferred, ignore } from "../base/promises.ts";
import { followSignal } from "../base/shared_signal.ts";
import type { CloseInfo } from "../peer/close_info.ts";
import { type CloseListener, type Subscription, subscription, tell } from "../peer/listeners.ts";
import type { TcpInfo, Watch } from "../peer/peer.ts";
import type { Settings } from "../peer/settings.ts";
import type { WatchRecord } from "../watch/watch_record.ts";

const VIEW = Symbol("hangup");

const SAME_CONTEXT: Context = { runInAsyncScope: (callback) => callback() };

/**
 * What `watch(request)` gives inside `watchHandler`. Stopping it silences its own listeners and takes
 * back its options. The request's record goes on, since `request.signal` depends on that.
 */
export class RequestWatch implements Watch {
  readonly #record: WatchRecord;
  /** The handler's own, once options have replaced them. */
  #handlersSettings: Settings | undefined;
  #listeners: Subscription[] | undefined;
  #unfollows: (() => void)[] | undefined;
  #closed: Deferred<CloseInfo> | undefined;
  #stopped = false;
  #infoAtStop: CloseInfo | undefined;

  /** The same one for every call, until it is stopped. */
  static of(record: WatchRecord & { [VIEW]?: RequestWatch }): RequestWatch {
    const known = record[VIEW];
    if (known !== undefined && !known.#stopped) return known;
    const view = record[VIEW] = new RequestWatch(record);
    view.#stopOnAbort(record.settings.signal);
    return view;
  }

  private constructor(record: WatchRecord) {
    this.#record = record;
  }

  get signal(): AbortSignal {
    return this.#record.signal;
  }

  get closeInfo(): CloseInfo | undefined {
    return this.#stopped ? this.#infoAtStop : this.#record.closeInfo;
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

  /**
   * Listeners are called from the record's promise, ahead of any code that awaits the ending. That
   * keeps the first one's async context for a tenth of what it costs to capture one on Deno.
   */
  onClose(listener: CloseListener): () => void {
    if (this.closeInfo !== undefined) return this.#record.onClose(listener);
    const entry = subscription(listener, this.#listeners ? currentContext() : SAME_CONTEXT);
    if (this.#stopped) return ignore;
    if (this.#listeners !== undefined) this.#listeners.push(entry);
    else {
      this.#listeners = [entry];
      this.#record.closed.then((info) => this.#tellAll(info));
    }
    return () => {
      entry.listener = undefined;
      this.#listeners = this.#listeners?.filter((other) => other !== entry);
    };
  }

  probe(): Promise<"open" | "closed" | "unknown"> {
    return this.#record.probe();
  }

  tcpInfo(): TcpInfo | undefined {
    return this.#record.tcpInfo();
  }

  configure(settings: Settings): void {
    const before = this.#record.settings;
    this.#handlersSettings ??= before;
    this.#record.configure(settings);
    if (settings.signal !== before.signal) this.#stopOnAbort(settings.signal);
  }

  stop(): void {
    if (this.#stopped) return;
    this.#stopped = true;
    this.#infoAtStop = this.#record.closeInfo;
    // After the end, listeners are still owed their call.
    if (this.#infoAtStop === undefined) this.#listeners = undefined;
    for (const unfollow of this.#unfollows ?? []) unfollow();
    if (this.#handlersSettings !== undefined) this.#record.configure(this.#handlersSettings);
  }

  [Symbol.dispose](): void {
    this.stop();
  }

  [INSPECT](): object {
    return this.#record[INSPECT]();
  }

  #tellAll(info: CloseInfo): void {
    const listeners = this.#listeners;
    this.#listeners = undefined;
    if (listeners !== undefined) { for (const entry of listeners) tell(entry, info); }
  }

  #stopOnAbort(signal: AbortSignal | undefined): void {
    if (signal?.aborted) return this.stop();
    if (signal === undefined || this.closeInfo !== undefined) return;
    const unfollow = followSignal(signal, () => this.stop());
    (this.#unfollows ??= []).push(unfollow);
    this.onClose(unfollow);
  }
}
