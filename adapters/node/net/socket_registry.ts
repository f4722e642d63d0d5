import type { ClientRequest } from "node:http";
import type { Server, Socket } from "node:net";
import { now } from "../../../core/base/clock.ts";
import type { ProcessSocket } from "../../../core/detect/kernel.ts";
import type { SocketEnds } from "../../../core/peer/peer.ts";
import type { SocketOwners } from "../../../core/protect/protection.ts";
import type { SocketOwner } from "../../../core/watch/cut.ts";
import { subscribe } from "../channels.ts";
import { activeHandles, descriptorOf, plainSocketOf, tlsSocketOver } from "../internals.ts";
import { NodeSocketOwner } from "./socket_owner.ts";
import { endsOf, isConnecting, isEncrypted, isNodeSocket } from "./socket_state.ts";

const SOCKET_CHANNELS = [
  "net.client.socket",
  "net.server.socket",
  "undici:client:connected",
  "http.client.request.start",
];
/** Listing the handles costs a pass over all of them, so peers that vanish together share one. */
const SEARCH_GAP = 100;
const LEAST_PRUNED = 256;

/**
 * The node:net and node:tls sockets of this thread, with no prototype patched. It holds them weakly,
 * adds no listener to them, and learns their addresses only when one of them is wanted.
 */
export class SocketRegistry implements SocketOwners {
  readonly #revealed: ((socket: Socket) => void) | undefined;
  readonly #known = new WeakSet<object>();
  readonly #tlsServers = new Set<Server>();
  readonly #unsubscribe: () => void;
  /** Those with no key yet. */
  #fresh: WeakRef<Socket>[] = [];
  readonly #byKey = new Map<string | number, WeakRef<Socket>>();
  #pruneAt = LEAST_PRUNED;
  #searchedAt = -Infinity;

  /** `revealed` gets each socket once. */
  constructor(revealed?: (socket: Socket) => void) {
    this.#revealed = revealed;
    this.#unsubscribe = subscribe<{ socket?: Socket; request?: ClientRequest }>(
      SOCKET_CHANNELS,
      ({ socket, request }) => this.#note(socket ?? request?.socket),
    );
  }

  /** Takes in the sockets that no channel has revealed: older ones, and some on Node 20. */
  search(): void {
    this.#searchedAt = now();
    for (const handle of activeHandles()) this.#note(handle);
  }

  find({ descriptor, ends }: ProcessSocket): SocketOwner | undefined {
    if (now() - this.#searchedAt > SEARCH_GAP) this.search();
    this.#index();
    for (const key of [descriptor, addressKey(ends)]) {
      const socket = this.#byKey.get(key)?.deref();
      if (socket === undefined || socket.destroyed || keyOf(socket) !== key) continue;
      return new NodeSocketOwner(tlsSocketOver(socket) ?? socket);
    }
    return undefined;
  }

  stop(): void {
    this.#unsubscribe();
    for (const server of this.#tlsServers) server.off("secureConnection", this.#note);
  }

  readonly #note = (socket: unknown): void => {
    if (!isNodeSocket(socket)) return;
    // A socket that connects again has a new descriptor.
    if (this.#known.has(socket) && !socket.connecting) return;
    this.#known.add(socket);
    this.#followTls(Reflect.get(socket, "server"));
    if (this.#revealed !== undefined) return this.#revealed(socket);
    if (this.#fresh.push(new WeakRef(socket)) + this.#byKey.size > this.#pruneAt) this.#prune();
  };

  /** A channel reveals only the plain socket that a TLS server has accepted. */
  #followTls(server: Server | undefined): void {
    if (!server || !("setSecureContext" in server) || this.#tlsServers.has(server)) return;
    for (const old of this.#tlsServers) {
      if (!old.listening && this.#tlsServers.delete(old)) old.off("secureConnection", this.#note);
    }
    this.#tlsServers.add(server.on("secureConnection", this.#note));
  }

  #index(): void {
    this.#fresh = this.#fresh.filter((reference) => {
      const socket = reference.deref();
      if (socket === undefined || socket.destroyed) return false;
      if (isConnecting(socket)) return true;
      const key = keyOf(socket);
      const other = key === undefined ? undefined : this.#byKey.get(key)?.deref();
      const underOther = other && isEncrypted(other) && plainSocketOf(other) === socket;
      if (key !== undefined && !underOther) this.#byKey.set(key, reference);
      return false;
    });
  }

  #prune(): void {
    const isOpen = (reference: WeakRef<Socket>): boolean => reference.deref()?.destroyed === false;
    this.#fresh = this.#fresh.filter(isOpen);
    for (const [key, reference] of this.#byKey) if (!isOpen(reference)) this.#byKey.delete(key);
    this.#pruneAt = Math.max(2 * (this.#fresh.length + this.#byKey.size), LEAST_PRUNED);
  }
}

/** The descriptor where the runtime shows it, since a failed socket no longer gives its peer. */
function keyOf(socket: Socket): string | number | undefined {
  const descriptor = descriptorOf(socket);
  if (descriptor !== undefined) return descriptor;
  const ends = endsOf(socket);
  return ends && addressKey(ends);
}

function addressKey({ localAddress: local, remoteAddress: remote }: SocketEnds): string {
  return `${local.hostname} ${local.port} ${remote.hostname} ${remote.port}`;
}
