import type { Socket } from "node:net";
import { type CloseInfo, systemError } from "../../../core/peer/close_info.ts";
import type { WriteProbeSettings } from "../../../core/peer/settings.ts";
import type { TargetEvents, Traffic, WatchTarget } from "../../../core/watch/target.ts";
import { hasReadFin, isHandleReading } from "../internals.ts";
import { ObservedSocket } from "./observed_socket.ts";

/** A node:net or node:tls socket that other code owns. */
export class SocketTarget implements WatchTarget {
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

  /** With the error that the kernel would have given in the end, so that retry logic runs. */
  destroy(): void {
    this.socket.raw.destroy(systemError("ETIMEDOUT", "read ETIMEDOUT"));
  }

  traffic(): Traffic {
    const { raw } = this.socket;
    const taking = raw.readableFlowing === true || (isHandleReading(raw) && !raw.readableLength);
    const reading = taking && !raw.connecting && !hasReadFin(raw);
    return { read: raw.bytesRead, written: raw.bytesWritten, reading };
  }

  prober({ payload }: WriteProbeSettings): () => void {
    const { raw } = this.socket;
    return () => {
      if (payload === undefined) this.socket.peek();
      else if (raw.writable && raw.writableLength === 0) raw.write(payload);
    };
  }
}
