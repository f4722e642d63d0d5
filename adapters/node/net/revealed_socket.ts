import type { Socket } from "node:net";
import type { KeepAliveControl } from "../../../core/detect/portable_keep_alive.ts";
import { type CloseInfo, explain } from "../../../core/peer/close_info.ts";
import type { SocketEnds } from "../../../core/peer/peer.ts";
import type { PortableCoverage, RevealedSocket } from "../../../core/protect/portable_coverage.ts";
import { builtin } from "../builtins.ts";
import {
  descriptorOf,
  handleOf,
  hasReadFin,
  hidesTlsErrors,
  plainSocketOf,
  wrapsBunSocket,
} from "../internals.ts";
import { NodeKeepAlive } from "./keep_alive.ts";
import { NodeSocketOwner } from "./socket_owner.ts";
import { endsOf, isEncrypted, wasReset, whenConnected } from "./socket_state.ts";

/** Gives a function that puts a socket under `coverage`: one entry for it and any TLS over it. */
export function coverWith(coverage: () => PortableCoverage): (socket: Socket) => void {
  const entries = new WeakMap<Socket, NodeRevealedSocket>();
  const cover = (socket: Socket): void => {
    const plain = plainSocketOf(socket);
    const known = entries.get(plain);
    if (known?.open) return known.alsoUsedAs(socket);
    const ends = endsOf(socket);
    if (ends === undefined) return;
    const entry = new NodeRevealedSocket(socket, ends);
    entries.set(plain, entry);
    coverage().add(entry);
  };
  return (socket) => void (whenConnected(socket, () => cover(socket)) || cover(socket));
}

class NodeRevealedSocket implements RevealedSocket {
  readonly ends: SocketEnds;
  readonly control: KeepAliveControl;
  open = true;
  #socket: Socket;
  #callback: ((failure: CloseInfo | undefined) => void) | undefined;

  constructor(socket: Socket, ends: SocketEnds) {
    this.ends = ends;
    this.control = new NodeKeepAlive(socket);
    this.#socket = socket;
  }

  alsoUsedAs(socket: Socket): void {
    if (!isEncrypted(socket) || socket === this.#socket) return;
    if (this.#callback !== undefined) this.#listen("off");
    this.#socket = socket;
    if (this.#callback !== undefined) this.#listen("on");
  }

  /** A handle that is not being read may have input waiting in the kernel. */
  canFailSafely(): boolean {
    const socket = this.#socket;
    if (hidesTlsErrors(socket) || new NodeSocketOwner(socket).hasUnread(0)) return false;
    return hasReadFin(socket) || handleOf(socket)?.reading !== false;
  }

  look(): void {
    const socket = this.#socket;
    if (socket.destroyed || !hasReadFin(socket)) return;
    // Bun closes the descriptor, and says nothing.
    if (wasReset(socket) || (wrapsBunSocket(socket) && descriptorOf(socket) === undefined)) {
      new NodeSocketOwner(socket).fail();
    }
  }

  onClose(callback: (failure: CloseInfo | undefined) => void): () => void {
    this.#callback = callback;
    this.#listen("on");
    return () => {
      this.#callback = undefined;
      this.#listen("off");
    };
  }

  /** `errorMonitor` comes before the owner's listeners, and does not count as handling the error. */
  #listen(method: "on" | "off"): void {
    this.#socket[method](builtin("node:events").errorMonitor as never, this.#failed);
    this.#socket[method]("close", this.#closed);
  }

  readonly #failed = (error: Error): void => {
    if (explain(error, "read").reason !== "timeout") return;
    new NodeSocketOwner(this.#socket).failMessage(error);
  };

  readonly #closed = (): void => {
    const { errored } = this.#socket;
    this.open = false;
    this.#callback?.(errored ? explain(errored, "read") : undefined);
  };
}
