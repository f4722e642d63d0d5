import { requireFunction } from "./arguments.ts";
import type { CloseInfo } from "./close_info.ts";
import { abortReason } from "./hangup_error.ts";
import { Deferred, guarded } from "./promises.ts";

type CloseListener = (info: CloseInfo) => void;

/**
 * The ending of a connection or request, and the three ways to hear of it. The first cause wins.
 * The promise and the signal are made only when asked for.
 */
export class Outcome {
  #info: CloseInfo | undefined;
  #listeners: { listener: CloseListener | undefined }[] | undefined;
  #closed: Deferred<CloseInfo> | undefined;
  #controller: AbortController | undefined;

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
      if (this.#info !== undefined) this.#abort(this.#info);
    }
    return this.#controller.signal;
  }

  onClose(listener: CloseListener): () => void {
    requireFunction("add a close listener", "listener", listener);
    const entry: { listener: CloseListener | undefined } = { listener };
    const info = this.#info;
    if (info !== undefined) queueMicrotask(() => tell(entry.listener, info));
    else if (this.#listeners === undefined) this.#listeners = [entry];
    else this.#listeners.push(entry);
    return () => {
      entry.listener = undefined;
      this.#listeners = this.#listeners?.filter((other) => other !== entry);
    };
  }

  /** Told of the promise and of the signal, either of which may be all that the caller keeps. */
  protected retain?(handle: object): void;

  /** Records the ending, unless there is one. Runs application code, which may call back in. */
  protected settle(info: CloseInfo): void {
    if (this.#info !== undefined) return;
    this.#info = info;
    const listeners = this.#listeners;
    this.#listeners = undefined;
    this.#closed?.resolve(info);
    this.#abort(info);
    if (listeners === undefined) return;
    for (const entry of listeners) tell(entry.listener, info);
  }

  #abort(info: CloseInfo): void {
    if (info.reason !== "complete") this.#controller?.abort(abortReason(info));
  }
}

function tell(listener: CloseListener | undefined, info: CloseInfo): void {
  if (listener !== undefined) guarded(listener, info, logListenerError);
}

function logListenerError(error: unknown): void {
  console.error("Hangup: a close listener failed:", error);
}
