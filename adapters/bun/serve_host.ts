import { hasMethods } from "../../core/base/arguments.ts";
import type { ServeHost } from "../../core/endpoint/http/serve_listener.ts";
import type { Address } from "../../core/peer/peer.ts";
import { mayBeBareFile } from "./internals.ts";

interface BunServer {
  readonly address: string | { readonly address: string; readonly port: number };
  readonly pendingWebSockets: number;
  stop(force?: boolean): Promise<void>;
}

export function isBunHost(value: unknown): value is BunServer {
  return hasMethods(value, "requestIP", "stop");
}

/** What `Bun.serve` returns. */
export function bunHost(server: BunServer): ServeHost {
  const bound = server.address;
  const address: Address = typeof bound === "string"
    ? { path: bound }
    : { hostname: bound.address, port: bound.port };
  return {
    address,
    // A framework may pass something else in the server's place.
    owns: (info) => info === server || !isBunHost(info),
    stop: () => Promise.resolve(server.stop()),
    stopFailsUploads: false,
    cut() {
      const upgraded = server.pendingWebSockets;
      server.stop(true);
      return upgraded;
    },
    markLast(response) {
      // Any header would cost a file's slice its 206 and its range.
      if (!mayBeBareFile(response)) response.headers.set("connection", "close");
      return response;
    },
  };
}
