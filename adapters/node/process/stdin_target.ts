import type { Socket } from "node:net";
import { hasMethods } from "../../../core/base/arguments.ts";
import type { KernelLoader } from "../../../core/detect/kernel.ts";
import type { CloseInfo } from "../../../core/peer/close_info.ts";
import { whenWriterHasGone } from "../../../core/watch/pipe_end.ts";
import type { TargetEvents } from "../../../core/watch/target.ts";
import { NodeSocketTarget } from "../net/socket_target.ts";

const STDIN = 0;

/** It is not compared with `process.stdin`, since asking for that makes it. */
export function isStdin(value: unknown): value is Socket {
  return hasMethods(value, "on", "pause", "destroy") && (value as { fd?: number }).fd === STDIN;
}

/**
 * `process.stdin`. Its class depends on the runtime and on what it is, but each ends as a socket
 * does. It does that only while it is being read, so the kernel is asked too.
 */
export class StdinTarget extends NodeSocketTarget {
  readonly #loadKernel: KernelLoader;
  #cancel: (() => void) | undefined;

  constructor(stdin: Socket, loadKernel: KernelLoader) {
    super(stdin);
    this.#loadKernel = loadKernel;
  }

  override start(events: TargetEvents): void {
    this.#cancel = whenWriterHasGone(STDIN, this.#loadKernel, () => events.peerFinished("kernel"));
    super.start(events);
  }

  override stop(info: CloseInfo | undefined): void {
    this.#cancel?.();
    super.stop(info);
  }
}
