import { hasMethods, isObject } from "../../core/base/arguments.ts";
import type { ServeHost } from "../../core/endpoint/http/serve_listener.ts";
import { setImmutableHeader } from "./internals.ts";
import { denoAddress } from "./transport.ts";

interface DenoServer {
  readonly addr: object;
  shutdown(): Promise<void>;
  unref(): void;
}

export function isDenoServer(value: unknown): value is DenoServer {
  return hasMethods(value, "shutdown") && isObject((value as DenoServer).addr);
}

/** What `Deno.serve` returns. It cannot say which server a request came to, nor end a connection. */
export function denoHost(server: DenoServer): ServeHost {
  return {
    address: denoAddress(server.addr)!,
    owns: () => true,
    stop: () => server.shutdown(),
    stopFailsUploads: true,
    // A handler that never settles would keep the process alive.
    cut: () => (server.unref(), 0),
    markLast,
  };
}

function markLast(response: Response): Response {
  try {
    response.headers.set("connection", "close");
    return response;
  } catch {
    // The headers of a redirect and of a `fetch` are immutable.
    if (setImmutableHeader(response, "connection", "close")) return response;
    // Deno drops the encoding of a body that it has decoded only if it gets the same object.
    return response.headers.has("content-encoding")
      ? response
      : markLast(new Response(response.body, response));
  }
}
