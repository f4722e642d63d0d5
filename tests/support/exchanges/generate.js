// Seeded exchanges, drawn from the menu of what a runtime has. Each is plain JSON.
//
// `leave` is absent if the client stays. Otherwise it has:
//
//   how      "FIN", "RST", or "reset" for an HTTP/2 stream
//   when     ms after the request, or "begun", "first byte", "last byte", "just after", "unread"
//   hold     what the handler keeps back until the client has left: "answer" or "last chunk"
//   tastes   it reads what has come of a huge body, and so may leave with no input unread
//   patient  it keeps that back until the watch has ended, and not only for a moment

import fc from "fast-check";

const oneOf = (...values) => fc.constantFrom(...values);

/** A huge body costs as much as dozens of others, so it is drawn less often. */
function bodyFrom(bodies) {
  const all = Object.entries(bodies).map(([body, traits]) => ({ body, ...traits }));
  return fc.oneof(
    { weight: 90, arbitrary: oneOf(...all.filter(({ huge }) => !huge)) },
    { weight: 1, arbitrary: oneOf(...all.filter(({ huge }) => huge)) },
  );
}

/** No client here stalls for this long, so none of these may change a verdict. */
const FETCH_OPTIONS = [{ sendTimeout: 60_000 }];
const NODE_OPTIONS = [...FETCH_OPTIONS, { destroySources: true }, { asHandler: true }];

const choices = (server, { bodies, middleware }) =>
  fc.record({
    server: fc.constant(server),
    body: bodyFrom(bodies[server.api]),
    transport: oneOf("tcp", "tcp", "unix"),
    method: oneOf("GET", "GET", "GET", "HEAD", "POST", "POST"),
    upload: fc.record({
      size: oneOf(5, 20_000),
      use: oneOf("read", "read late", "unread"),
    }),
    encoding: oneOf(undefined, undefined, undefined, "gzip", "br"),
    lastRequest: oneOf(false, false, false, true),
    status: oneOf(200, 200, 200, 201, 204, 206, 304, 404, 500),
    statusText: oneOf(undefined, "As You Like"),
    type: oneOf(undefined, undefined, "text/plain", "text/event-stream"),
    withLength: fc.boolean(),
    delay: oneOf(0, 0, 3, 45),
    middleware: fc.option(
      fc.record({ does: oneOf(...middleware[server.api]), where: oneOf("inside", "outside") }),
      { freq: 2, nil: undefined },
    ),
    earlySignal: fc.boolean(),
    options: fc.option(
      fc.constantFrom(...server.api === "node" ? NODE_OPTIONS : FETCH_OPTIONS),
      { freq: 2, nil: undefined },
    ),
    leave: fc.option(
      fc.record({
        how: oneOf("FIN", "RST", "reset"),
        when: oneOf(0, 2, 10, 40, "begun", "begun", "first byte", "last byte", "just after"),
        hold: oneOf(undefined, "answer", "answer", "last chunk", "last chunk"),
        patient: oneOf(false, false, true),
      }),
      { freq: 3, nil: undefined },
    ),
  });

function departure({ how, when, hold, patient }, { h2, transport, staged, huge, bodiless }) {
  if (how === "reset" && !h2 || how === "RST" && transport === "unix") how = h2 ? "reset" : "FIN";
  if (huge && !bodiless) return { how, when: "unread", tastes: !h2 && typeof when !== "number" };
  const possible = hold === "answer"
    ? typeof when === "number" || when === "begun"
    : hold === "last chunk" && staged && !bodiless && when !== "last byte" && when !== "just after";
  return possible ? { how, when, hold, patient } : { how, when };
}

/** Takes out the choices that contradict others. */
function reconcile({ server, body: { size, ...body }, withLength, leave, ...rest }, { onDeno28 }) {
  const exchange = { ...server, ...body, ...rest };
  const { api, h2, method, huge, fails } = exchange;
  const hasNoBody = () => exchange.status === 204 || exchange.status === 304;
  // A Response refuses these statuses if it has a body.
  if (hasNoBody() && api === "fetch" && body.body !== "none") exchange.status = 200;
  if (withLength && !hasNoBody()) exchange.length = size;
  if (hasNoBody() || method === "HEAD") exchange.bodiless = true;
  if (method !== "POST") delete exchange.upload;
  // A server that closes with input unread sends RST, which may or may not cut its answer.
  if (h2 || exchange.upload?.use === "unread") exchange.lastRequest = false;
  if (/^replaces/.test(exchange.middleware?.does)) {
    // What goes out is not the handler's body, so only a client that waits for it all can judge it.
    leave = huge ? undefined : leave && { how: leave.how, when: "last byte" };
    if (fails || huge && h2) delete exchange.middleware;
  }
  // Even bare, Deno closes after an upload that was cloned and not read.
  if (exchange.upload?.use === "unread" && exchange.middleware?.does === "clones the request") {
    exchange.upload = { ...exchange.upload, size: 5 };
  }
  // Compression would make a huge body small, and would keep back the start of a failing one.
  if (huge || fails) delete exchange.encoding;
  // A known limit: on Bun, a relay costs the stream of a Blob, a file or a body in memory the
  // headers that would have been derived from it.
  const mayBeDerived = exchange.body.startsWith("stream of") || exchange.middleware;
  const isTyped = exchange.type ||
    /^(JSON|URLSearchParams|Blob|File|file|slice of a file|stream of a file)$/.test(exchange.body);
  if (api === "fetch" && mayBeDerived && isTyped) delete exchange.options;
  // A stream that sendTimeout relays goes out as any other stream would.
  if (api === "fetch" && exchange.options?.sendTimeout) exchange.relayed = true;
  // A plain pipe is only for the option that frees it.
  if (exchange.body.endsWith("pipe")) exchange.options = { destroySources: true };
  if (h2 && api === "node") delete exchange.statusText;
  // Even bare, Deno 2.8 panics if an upload is cloned, or an HTTP/2 client leaves before its answer.
  if (onDeno28 && api === "fetch") {
    if (exchange.upload && rest.middleware?.does === "clones the request") {
      delete exchange.middleware;
    }
    if (h2) return exchange;
    // It also adds "Connection: close" if an upload had not all arrived when it read the head.
    if (exchange.upload) exchange.racyClose = true;
  }
  if (onDeno28 && api === "node" && h2 && huge) exchange.ignoresWindow = true;
  // Under load, HTTP/2 on Deno and Bun at times stalls in a huge body, even bare.
  if (huge && h2) leave ??= { how: "reset" };
  return { ...exchange, leave: leave && departure(leave, exchange) };
}

const BATCH = 1000;

/** A longer run of one seed starts with the exchanges of a shorter one. */
export function* generate(menu, seed, count) {
  const servers = menu.servers.map(({ weight, ...server }) => ({
    weight,
    arbitrary: choices(server, menu),
  }));
  const exchanges = fc.oneof(...servers).map((chosen) => reconcile(chosen, menu));
  for (let done = 0; done < count; done += BATCH) {
    const numRuns = Math.min(BATCH, count - done);
    yield* fc.sample(exchanges, { seed: (seed * 1_000_003 + done) | 0, numRuns, unbiased: true });
  }
}
