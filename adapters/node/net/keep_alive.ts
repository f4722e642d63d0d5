import type { Socket } from "node:net";
import type { KeepAliveControl } from "../../../core/detect/portable_keep_alive.ts";
import type { KeepAlivePlan } from "../../../core/detect/silence.ts";
import { keepAliveFields, plainSocketOf, wrapsBunSocket } from "../internals.ts";

type SetKeepAlive = (on: boolean, delay?: number, interval?: number, count?: number) => unknown;

/** `setKeepAlive` of a node:net socket. The socket's record of the last call stays the owner's. */
export class NodeKeepAlive implements KeepAliveControl {
  readonly socket: Socket;
  readonly #outer: Socket;

  constructor(socket: Socket) {
    this.socket = plainSocketOf(socket);
    this.#outer = socket;
  }

  ownersIdle(): number | undefined {
    const fields = keepAliveFields(this.#outer);
    if (fields === undefined || !Reflect.get(this.#outer, fields.on)) return undefined;
    const delay = Number(Reflect.get(this.#outer, fields.delay)) || 0;
    return wrapsBunSocket(this.#outer) ? Math.floor(delay / 1000) : delay;
  }

  set(plan: KeepAlivePlan | undefined): void {
    const socket = this.#outer;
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
