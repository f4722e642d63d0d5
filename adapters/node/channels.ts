/** The sockets and requests that `diagnostics_channel` reveals, with no prototype patched. */

import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { explain } from "../../core/peer/close_info.ts";
import type { SocketEnds } from "../../core/peer/peer.ts";
import type { PortableCoverage } from "../../core/protect/portable_coverage.ts";
import type { UnreadUploads } from "../../core/protect/unread_upload.ts";
import { builtin, hasBuiltins } from "./builtins.ts";
import { NodeKeepAlive } from "./net/keep_alive.ts";
import { responseTarget } from "./http/response_target.ts";
import { endOf, whenConnected } from "./net/socket_state.ts";

/** Each of these returns a function that unsubscribes. */
function subscribe<T>(names: string[], listener: (message: T) => void): () => void {
  const channels = hasBuiltins() ? names.map(builtin("node:diagnostics_channel").channel) : [];
  const subscriber = listener as (message: unknown) => void;
  for (const channel of channels) channel.subscribe(subscriber);
  return () => channels.forEach((channel) => channel.unsubscribe(subscriber));
}

interface RequestStart {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly server?: { httpAllowHalfOpen?: boolean };
}

export function followUploads(uploads: UnreadUploads): () => void {
  return subscribe<RequestStart>(["http.server.request.start"], ({ request, response, server }) => {
    if (hasBody(request)) uploads.add(responseTarget(response), !!server?.httpAllowHalfOpen);
  });
}

export function followSockets(coverage: PortableCoverage): () => void {
  const cover = (socket: Socket): void => {
    const ends = endsOf(socket);
    const closed = ends && coverage.add(ends, new NodeKeepAlive(socket));
    if (closed === undefined) return;
    socket.once(
      "close",
      () => closed(socket.errored ? explain(socket.errored, "read") : undefined),
    );
  };
  const names = ["net.client.socket", "net.server.socket"];
  return subscribe<{ socket: Socket }>(names, ({ socket }) => {
    if (!whenConnected(socket, () => cover(socket))) cover(socket);
  });
}

function hasBody(request: IncomingMessage): boolean {
  // Asked first, because Bun makes the headers only on demand.
  if (request.method === "GET" || request.method === "HEAD") return false;
  const { headers } = request;
  return Number(headers["content-length"]) > 0 || headers["transfer-encoding"] !== undefined;
}

function endsOf(socket: Socket): SocketEnds | undefined {
  const [localAddress, remoteAddress] = [endOf(socket, "local"), endOf(socket, "remote")];
  if (localAddress === undefined || remoteAddress === undefined) return undefined;
  // As the kernel detector spells them: an IPv4 peer of a dual-stack listener has its IPv4 address.
  for (const end of [localAddress, remoteAddress]) {
    end.hostname = end.hostname.replace(/^::ffff:(?=\d+\.)/, "");
  }
  return { localAddress, remoteAddress };
}
