import type { Socket } from "node:net";
import type { KeepAliveControl } from "../../core/detect/portable_keep_alive.ts";
import type { KeepAlivePlan } from "../../core/detect/silence.ts";
import { keepAliveFields, wrapsBunSocket } from "./internals.ts";

type SetKeepAlive = (on: boolean, delay?: number, interval?: number, count?: number) => unknown;

/** `setKeepAlive` of a node:net socket. The socket's record of the last call stays the owner's. */
export class NodeKeepAlive implements KeepAliveControl {
  readonly socket: Socket;

  constructor(socket: Socket) {
    this.socket = socket;
  }

  ownersIdle(): number | undefined {
    const fields = keepAliveFields(this.socket);
    if (fields === undefined || !Reflect.get(this.socket, fields.on)) return undefined;
    const delay = Number(Reflect.get(this.socket, fields.delay)) || 0;
    return wrapsBunSocket(this.socket) ? Math.floor(delay / 1000) : delay;
  }

  set(plan: KeepAlivePlan | undefined): void {
    const { socket } = this;
    // An HTTP server can be given any duplex stream, as test tools do.
    if (socket.destroyed || typeof socket.setKeepAlive !== "function") return;
    const fields = keepAliveFields(socket);
    const record = fields?.all.map((key) => [key, Reflect.get(socket, key)] as const) ?? [];
    // A call that matches the record is skipped.
    if (fields !== undefined) Reflect.set(socket, fields.on, plan === undefined);
    const set = socket.setKeepAlive as SetKeepAlive;
    // Runtimes that do not know the last two arguments ignore them.
    if (plan) set.call(socket, true, plan.idle * 1000, plan.interval * 1000, plan.count);
    else set.call(socket, false);
    for (const [key, value] of record) Reflect.set(socket, key, value);
  }
}
