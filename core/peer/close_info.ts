/**
 * Why a connection or request ended. The first cause wins and never changes.
 *
 * - `"eof"`: the peer finished, by FIN or TLS close.
 * - `"reset"`: the peer aborted, by RST, EPIPE or an HTTP/2 RST_STREAM.
 * - `"timeout"`: the peer stopped answering.
 * - `"gone"`: the connection was lost, and the runtime does not say how or who ended it.
 * - `"local"`: this side ended it.
 * - `"error"`: anything else, such as a TLS failure. See {@linkcode CloseInfo.cause}.
 * - `"complete"`: HTTP only. The whole response was sent.
 */
export type CloseReason = "eof" | "reset" | "timeout" | "gone" | "local" | "error" | "complete";

/** How a connection or request ended, and how that came to be known. */
export interface CloseInfo {
  /** Why it ended. */
  readonly reason: CloseReason;
  /** What noticed. More than one detector may be able to, and the quickest is named. */
  readonly detectedBy: "read" | "write" | "probe" | "kernel" | "timer" | "runtime" | "caller";
  /** The underlying error, or the value given to `abort()`. */
  readonly cause?: unknown;
}

export type Detector = CloseInfo["detectedBy"];

export function closeInfo(reason: CloseReason, detectedBy: Detector, cause?: unknown): CloseInfo {
  return Object.freeze(
    cause === undefined ? { reason, detectedBy } : { reason, detectedBy, cause },
  );
}

/** It is for the log alone, and so does not show among a `CloseInfo`'s fields. */
const SILENCE = Symbol.for("hangup.silentMs");

export function timedOut(detectedBy: Detector, silentMs: number): CloseInfo {
  const info: CloseInfo = { reason: "timeout", detectedBy };
  return Object.freeze(Object.defineProperty(info, SILENCE, { value: silentMs }));
}

/** For how long the peer had been silent, if that is why it was given up. */
export function silenceOf(info: CloseInfo): number | undefined {
  return (info as { [SILENCE]?: number })[SILENCE];
}

/** Shared, because every request that succeeds ends with it. */
export const COMPLETE: CloseInfo = /* @__PURE__ */ closeInfo("complete", "runtime");

/** Looks up a system error by its POSIX code, or by its class where it has no code. */
function reasonFor(codeOrName: string | undefined): CloseReason | undefined {
  switch (codeOrName) {
    case "ECONNRESET":
    case "ECONNABORTED":
    case "ENETRESET":
    case "ENOTCONN":
    case "EPIPE":
    case "ConnectionReset":
    case "ConnectionAborted":
    case "NotConnected":
    case "BrokenPipe":
      return "reset";
    case "ETIMEDOUT":
    case "EHOSTUNREACH":
    case "EHOSTDOWN":
    case "ENETUNREACH":
    case "ENETDOWN":
    case "TimedOut":
      return "timeout";
  }
}

/** Says what a socket's error means. */
export function explain(error: unknown, detectedBy: Detector): CloseInfo {
  const reason = reasonFor(codeOf(error)) ??
    reasonFor(error instanceof Error ? error.name : undefined);
  return closeInfo(reason ?? "error", detectedBy, error);
}

export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}

export function messageOf(error: unknown): string {
  return (error instanceof Error && error.message) || codeOf(error) || String(error);
}

/** An error shaped like the ones that system calls give. */
export function systemError(code: string, message: string, cause?: unknown): Error {
  return Object.assign(new Error(message, cause === undefined ? {} : { cause }), { code });
}
