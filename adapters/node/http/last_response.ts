import type { ServerResponse } from "node:http";
import { isObject } from "../../../core/base/arguments.ts";
import { shadow } from "../shadow.ts";

const isHopByHop = (name: unknown): boolean => /^(connection|keep-alive)$/i.test(String(name));

/**
 * A handler's own `Connection: keep-alive`, such as a proxy copies from its upstream, would undo
 * `shouldKeepAlive = false`. This leaves it out of the head. Returns a function that stops that.
 */
export function overrideKeepAlive(res: ServerResponse): () => void {
  const writeHead = res.writeHead as (...rest: unknown[]) => unknown;
  return shadow(res, "writeHead", (...rest: unknown[]) => {
    if (res.headersSent || res.shouldKeepAlive) return writeHead.apply(res, rest);
    if (res.hasHeader("connection")) res.setHeader("Connection", "close");
    if (res.hasHeader("keep-alive")) res.removeHeader("keep-alive");
    return writeHead.apply(res, rest.map((it) => isObject(it) ? withoutHopByHop(it) : it));
  });
}

/** Headers come as an object, as pairs, or as names and values in turn. */
function withoutHopByHop(headers: object): object {
  if (!Array.isArray(headers)) {
    return Object.fromEntries(Object.entries(headers).filter(([name]) => !isHopByHop(name)));
  }
  const paired = Array.isArray(headers[0]);
  return headers.filter((item, i) => !isHopByHop(paired ? item[0] : headers[i - i % 2]));
}
