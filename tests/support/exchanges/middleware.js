// What other code does to a request or its response, inside Hangup's wrapper or outside it.

import { setTimeout as sleep } from "node:timers/promises";

const DOT = new Uint8Array([46]);
const ignore = () => {};

/** Stays synchronous if the handler is, since servers have a path of their own for that. */
const after = (change) => (next) => {
  const result = next();
  return result instanceof Promise ? result.then(change) : change(result);
};

async function hold(ms, response) {
  await sleep(ms);
  if (response.bodyUsed) console.error("A response was used while middleware held it");
  return response;
}

/** Each calls `next`, and may note in `seen` what became of something that it holds. */
export const fetchMiddleware = {
  "reads the body": after((response) => (void response.body, response)),
  "reads the headers": after((response) => (response.headers.has("etag"), response)),
  "re-wraps": after((response) => new Response(response.body, response)),
  pipes: after((response) =>
    new Response(response.body?.pipeThrough(new TransformStream()), response)
  ),
  "clones the response": after((response) => {
    response.clone().body?.cancel().catch(ignore);
    return response;
  }),
  // As one that saves a session does.
  "holds the response briefly": after((response) => hold(2, response)),
  "holds the response": after((response) => hold(25, response)),
  // As those for an ETag, an error page and compression do.
  "replaces it after reading it": after(async (response) =>
    new Response(`${(await response.arrayBuffer()).byteLength} bytes`)
  ),
  "replaces it unread": after((response) => {
    response.body?.cancel().catch(ignore);
    return new Response("another");
  }),
  "replaces it with less": after((response) => {
    const less = new TransformStream({
      transform: ignore,
      flush: (out) => out.enqueue(DOT.slice()),
    });
    return new Response(response.body?.pipeThrough(less));
  }),
  "clones the request": (next, { request }) => (request.clone(), next()),
  "passes on a copy of the request": (next, { request }) => next(new Request(request)),
  async "tries another handler first"(next, { request, info, declining }) {
    await declining(request, info);
    return next();
  },
  "takes the signal"(next, { request, seen }) {
    seen.signal = "quiet";
    request.signal.addEventListener("abort", () => seen.signal = "aborted");
    return next();
  },
  ..."Deno" in globalThis && {
    "takes info.completed"(next, { info, seen }) {
      seen.completed = "pending";
      info.completed.then(() => seen.completed = "resolved", () => seen.completed = "rejected");
      return next();
    },
  },
};

/** Each runs before `watch(res)` if it is outside, and after it if it is inside. */
export const nodeMiddleware = {
  "wraps write and end"({ res }) {
    for (const name of ["write", "end"]) {
      const original = res[name];
      res[name] = (...args) => original.apply(res, args);
    }
  },
  "listens for the end"({ res, seen }) {
    for (const event of ["finish", "close"]) res.on(event, () => seen[event] = true);
  },
};

/** Whether outer middleware notes something in this exchange, and the same in each bare run. */
export function isSeenAlike({ middleware, leave, h2, tls, bodiless, api, overNode, length }) {
  // A client that needs no end() to have it all can close before "finish".
  if ((api === "node" || overNode) && (bodiless || length !== undefined)) return false;
  if (leave || middleware?.where !== "outside" || !/^(takes|listens)/.test(middleware.does)) {
    return false;
  }
  // Deno's node:https at times never emits "finish". On HTTP/2, `info.completed` goes either way
  // if the body is not to be sent.
  return !("Deno" in globalThis && (tls || h2 && bodiless));
}
