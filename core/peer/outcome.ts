import type { CloseInfo } from "./close_info.ts";
import { type Context, currentContext, runInContext } from "../base/context.ts";
import { abortReason } from "./hangup_error.ts";
import { type CloseListener, type Subscription, subscription, tell } from "./listeners.ts";
import { Deferred } from "../base/promises.ts";
import { now } from "../base/clock.ts";
import { type CloseMessage, CloseReport, closes, type Ends, type Reported } from "./messages.ts";

/**
 * The ending of a connection or request, and the three ways to hear of it. The first cause wins.
 * The promise and the signal are made only when asked for.
 */
export abstract class Outcome implements Reported {
  #info: CloseInfo | undefined;
  #listeners: Subscription[] | undefined;
  #closed: Deferred<CloseInfo> | undefined;
  #controller: AbortController | undefined;
  #abortContext: Context | undefined;

  /** Hangup's own connections and watches have endings that are not published. */
  #published = false;
  #startedAt: number | undefined;
  #report: CloseReport | undefined;

  abstract reportedKind(): CloseMessage["kind"];
  abstract ends(): Ends;

  get closeInfo(): CloseInfo | undefined {
    return this.#info;
  }

  get closed(): Promise<CloseInfo> {
    this.#closed ??= new Deferred();
    this.retain?.(this.#closed.promise);
    if (this.#info !== undefined) this.#closed.resolve(this.#info);
    return this.#closed.promise;
  }

  get signal(): AbortSignal {
    if (this.#controller === undefined) {
      this.#controller = new AbortController();
      this.retain?.(this.#controller.signal);
      if (this.#info === undefined) this.abortInThisContext();
      else this.#abort(this.#info);
    }
    return this.#controller.signal;
  }

  onClose(listener: CloseListener): () => void {
    const entry = subscription(listener, currentContext());
    const info = this.#info;
    if (info !== undefined) queueMicrotask(() => tell(entry, info));
    else if (this.#listeners === undefined) this.#listeners = [entry];
    else this.#listeners.push(entry);
    return () => {
      entry.listener = undefined;
      this.#listeners = this.#listeners?.filter((other) => other !== entry);
    };
  }

  /** Has the signal abort in the present async context, unless it has been given one. */
  abortInThisContext(): void {
    if (this.#abortContext !== undefined) return;
    this.#abortContext = currentContext();
    this.reportInThisContext();
  }

  /** Has the ending published in the present async context. */
  reportInThisContext(): void {
    if (this.#report !== undefined) this.#report.context = currentContext();
  }

  protected beginReport(): void {
    this.#published = true;
    if (!closes.heard) return;
    this.#startedAt = now();
    this.#report = new CloseReport(this);
  }

  /** A reading of the clock from soon after the start, for a subscriber that comes later. */
  protected startedBy(time: number): void {
    this.#startedAt ??= time;
  }

  /** Told of the promise and of the signal, either of which may be all that the caller keeps. */
  protected retain?(handle: object): void;

  /** Records the ending, unless there is one. Runs application code, which may call back in. */
  protected settle(info: CloseInfo): void {
    if (this.#info !== undefined) return;
    this.#info = info;
    // First, since the application's listeners may end the span that a subscriber marks.
    if (this.#published && closes.heard) this.#publish(info, this.#startedAt ?? now());
    this.#report = undefined;
    const listeners = this.#listeners;
    this.#listeners = undefined;
    this.#closed?.resolve(info);
    this.#abort(info);
    if (listeners === undefined) return;
    for (const entry of listeners) tell(entry, info);
  }

  #publish(info: CloseInfo, startedAt: number): void {
    const report = this.#report ?? new CloseReport(this);
    // A subscriber that came after the start has only the signal's context to go by.
    if (this.#report === undefined) report.context = this.#abortContext;
    report.publish(info, startedAt);
  }

  #abort(info: CloseInfo): void {
    const controller = this.#controller;
    const context = this.#abortContext;
    this.#abortContext = undefined;
    if (controller === undefined || info.reason === "complete") return;
    runInContext(context, () => controller.abort(abortReason(info)));
  }
}
