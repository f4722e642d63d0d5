import type { IncomingMessage, ServerResponse } from "node:http";
import type { UnreadUploads } from "../../../core/protect/unread_upload.ts";
import { subscribe } from "../channels.ts";
import { emitCloseEarly, hasBody } from "../net/socket_owner.ts";
import { responseTarget } from "./response_target.ts";

interface RequestStart {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly server?: { httpAllowHalfOpen?: boolean };
}

/** Hands over each node:http request that has a body. Returns a function that stops that. */
export function followUploads(uploads: UnreadUploads): () => void {
  return subscribe<RequestStart>(["http.server.request.start"], ({ request, response, server }) => {
    if (!hasBody(request)) return;
    const halfOpen = !!server?.httpAllowHalfOpen;
    uploads.add(responseTarget(response), halfOpen, () => emitCloseEarly(response));
  });
}
