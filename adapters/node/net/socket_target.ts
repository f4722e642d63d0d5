import type { Socket } from "node:net";
import type { KernelSocket } from "../../../core/detect/kernel.ts";
import type { CloseInfo } from "../../../core/peer/close_info.ts";
import type { WriteProbeSettings } from "../../../core/peer/settings.ts";
import { Cut } from "../../../core/watch/cut.ts";
import type { Prober, SocketTarget, TargetEvents, Traffic } from "../../../core/watch/target.ts";
import { hasReadFin, isHandleReading } from "../internals.ts";
import { ObservedSocket } from "./observed_socket.ts";
import { NodeSocketOwner } from "./socket_owner.ts";
import type { Backlog } from "../../../core/detect/send_timeout.ts";
import { backlogOf } from "./socket_state.ts";

/** A node:net or node:tls socket that other code owns. */
export class NodeSocketTarget implements SocketTarget {
  readonly kind = "socket";
  readonly socket: ObservedSocket;

  constructor(socket: Socket) {
    this.socket = new ObservedSocket(socket);
  }

  get unreadBytes(): number {
    return this.socket.raw.readableLength;
  }

  get seesClose(): boolean {
    return this.socket.raw.readableFlowing === true && !this.socket.raw.readableEnded;
  }

  start(events: TargetEvents): void {
    this.socket.start(events);
  }

  stop(info: CloseInfo | undefined): void {
    this.socket.stop(info);
  }

  destroy(socket: KernelSocket | undefined, info: CloseInfo): void {
    Cut.forWatch(socket, new NodeSocketOwner(this.socket.raw), info);
  }

  backlog(): Backlog {
    return backlogOf(this.socket.raw);
  }

  traffic(): Traffic {
    const { raw } = this.socket;
    const taking = raw.readableFlowing === true || (isHandleReading(raw) && !raw.readableLength);
    const reading = taking && !raw.connecting && !hasReadFin(raw);
    return { read: raw.bytesRead, written: raw.bytesWritten, reading };
  }

  prober({ payload }: WriteProbeSettings): Prober {
    const { raw } = this.socket;
    return () => {
      if (payload === undefined) this.socket.peek();
      else if (raw.writable && raw.writableLength === 0) raw.write(payload);
    };
  }
}
