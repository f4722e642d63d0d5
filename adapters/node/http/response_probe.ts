/** Write probes on a response of node:http, or of node:http2's compatibility API. */

import type { ServerResponse } from "node:http";
import { isObject } from "../../../core/base/arguments.ts";
import { BodyProbe, type ResponseHead } from "../../../core/request/response_body.ts";
import type { WriteProbeSettings } from "../../../core/peer/settings.ts";
import { rawHead } from "../internals.ts";
import { shadow } from "../shadow.ts";

type Write = (chunk: Uint8Array | string, ...rest: unknown[]) => boolean;

const givenHeaders = new WeakMap<object, Map<string, string>>();

/** For a runtime that keeps no head. Notes what `writeHead` is given, until the result is called. */
export function noteGivenHeaders(res: ServerResponse): () => void {
  const writeHead = res.writeHead as (...rest: unknown[]) => unknown;
  return shadow(res, "writeHead", (...rest: unknown[]) => {
    const given = rest.find(isObject) ?? {};
    const flat = (Array.isArray(given) ? given : Object.entries(given)).flat().map(String);
    givenHeaders.set(res, new Map(flat.map((name, i) => [name.toLowerCase(), flat[i + 1]!])));
    return writeHead.apply(res, rest);
  });
}

export function headOf(res: ServerResponse): ResponseHead {
  return {
    method: res.req.method,
    status: res.statusCode,
    // `getHeader` does not know of headers that were given to `writeHead` alone.
    header: (name) =>
      res.getHeader(name)?.toString() ?? givenHeaders.get(res)?.get(name) ??
        new RegExp(`\r\n${name}: *([^\r]*)`, "i").exec(rawHead(res))?.[1],
  };
}

/** Wraps `res.write` to see each chunk, and so to know where a probe may go. */
export class ResponseProber {
  readonly #res: ServerResponse;
  readonly #body: BodyProbe;
  readonly #write: Write;
  readonly #unshadow: () => void;

  constructor(res: ServerResponse, unwritten: boolean) {
    this.#res = res;
    const body = this.#body = new BodyProbe(unwritten);
    const write = this.#write = res.write as Write;
    this.#unshadow = shadow(res, "write", (chunk: Uint8Array | string, ...rest: unknown[]) => {
      const result = write.call(res, chunk, ...rest);
      body.wrote(chunk);
      return result;
    });
  }

  dueIn(settings: WriteProbeSettings): number {
    return Math.max(this.#body.dueIn(settings), 0);
  }

  /** Returns whether there was anything to send. */
  send(settings: WriteProbeSettings): boolean {
    const res = this.#res;
    if (res.writableEnded || res.writableLength > 0) return false;
    if (res.headersSent) {
      const payload = this.#body.next(headOf(res), settings);
      if (payload !== undefined) this.#write.call(res, payload);
      return payload !== undefined;
    }
    // HTTP/1.0 has no interim responses, and HTTP/2 has no close that gets stuck.
    if (!settings.processing || res.req.httpVersion !== "1.1") return false;
    res.writeProcessing();
    return true;
  }

  stop(): void {
    this.#unshadow();
  }
}
