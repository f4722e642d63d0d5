import type { CloseInfo, CloseReason } from "./close_info.ts";

const MESSAGES: Record<CloseReason, string> = {
  eof: "The peer closed the connection",
  reset: "The peer reset the connection",
  timeout: "The peer stopped answering",
  gone: "The connection was lost",
  local: "The connection was closed on this side",
  error: "The connection failed",
  complete: "The response is complete",
};

/**
 * A signal's reason, and what a failed read or write rejects with.
 *
 * @example
 * ```ts
 * import { connect, HangupError } from "@hangup/hangup";
 *
 * const connection = await connect({ port: 7000 });
 * try {
 *   await connection.write("hello\n");
 * } catch (error) {
 *   if (!(error instanceof HangupError)) throw error;
 *   console.log("not sent:", error.info.reason);
 * }
 * ```
 */
export class HangupError extends Error {
  /** Always `"AbortError"`, so that code which ignores aborts ignores this one too. */
  override readonly name: "AbortError" = "AbortError";
  /** Always `"ERR_HANGUP"`. */
  readonly code: "ERR_HANGUP" = "ERR_HANGUP";
  /** How the connection ended. */
  readonly info: CloseInfo;

  static {
    // A dependency may bring its own copy of Hangup, whose errors are the same thing.
    Object.defineProperty(this, Symbol.hasInstance, {
      value(this: { prototype: object }, value: Partial<HangupError> | null | undefined): boolean {
        if (Object.prototype.isPrototypeOf.call(this.prototype, value!)) return true;
        return this === HangupError && value?.code === "ERR_HANGUP" && value.info !== undefined;
      },
    });
  }

  /** Describes the ending in `info`, in standard words unless `message` is given. */
  constructor(info: CloseInfo, message?: string) {
    super(message ?? MESSAGES[info.reason], info.cause === undefined ? {} : { cause: info.cause });
    this.info = info;
  }
}

/**
 * An error without a stack trace, for a signal's reason. The trace would show only Hangup's
 * insides, and its frames would keep a whole request alive for as long as the signal.
 */
export function abortReason(info: CloseInfo): HangupError {
  // Reading a stack turns its frames into text, so the cause lets go of them too.
  if (info.cause instanceof Error) void info.cause.stack;
  return withoutStack(() => new HangupError(info));
}

export function withoutStack<T extends Error>(make: () => T): T {
  const limit: unknown = Reflect.get(Error, "stackTraceLimit");
  Reflect.set(Error, "stackTraceLimit", 0);
  const error = make();
  Reflect.set(Error, "stackTraceLimit", limit);
  return error;
}

/** Whether `error` only says that a connection ended. Many APIs wrap a signal's reason once. */
export function isHangup(error: unknown): boolean {
  return error instanceof HangupError ||
    (error instanceof Error && error.name === "AbortError" && error.cause instanceof HangupError);
}

/** The endings that `error` tells of: its own, and those of the connections that aborted that one. */
export function hangupsIn(error: unknown): HangupError[] {
  const found: HangupError[] = [];
  for (let depth = 0; depth < 8 && isHangup(error); depth++, error = (error as Error).cause) {
    if (error instanceof HangupError) found.push(error);
  }
  return found;
}
