// Where a watch cannot say what the client saw. The first limit that applies to an exchange
// replaces the rules for its verdict, and never those for its bytes or for ending once.
//
// Both functions get the exchange, the client's answer and the server's report.

const onDenoServe = ({ api, runtime }) => runtime === "deno" && api === "fetch";
const NATIVE = /fetch|file/;
const isBeforeAnswer = (leave) => typeof leave?.when === "number" || leave?.when === "begun";

/** A departure may be missed, but what is reported must be one. */
const missedOrTrue = ({ upload }, _answer, { reason }) =>
  // Reading an upload that was cut short fails, and so does its handler.
  (reason === "error" && upload !== undefined) ||
  ["complete", "gone", "eof", "reset"].includes(reason);

export const LIMITS = [
  {
    // It takes lookalikes on purpose, and only the node response shows what it made of one.
    name: "Hono's Node server answers for a lookalike",
    applies: ({ body, overNode }, { whole }) => body === "lookalike" && overNode && whole,
    instead: (_exchange, _answer, { reason }) => reason === "complete" || reason === "error",
  },
  {
    // The server's error page is a whole response, but it is not the handler's.
    name: "a handler that fails aborts its signal, whatever the client gets",
    applies: ({ fails, body, overNode }) =>
      fails === "at once" && !(body === "lookalike" && overNode),
    instead: ({ leave }, _answer, { reason, aborted }) =>
      aborted && (leave !== undefined || reason === "error"),
  },
  {
    // Some servers end such a response as if it were whole.
    name: "a stream that fails aborts its signal, whatever the client gets",
    applies: ({ fails, bodiless }) => fails === "midway" && !bodiless,
    // Bun lets go of a stream that fails in its first turn, which Hangup cannot always get at first.
    // Hono's Node server may end the response itself, and only that is seen there.
    // Deno may drop it unread, for a client whose departure just before it has not noticed.
    instead: ({ api, runtime, overNode, leave }, { whole }, { aborted, reason, degraded }) =>
      aborted || degraded?.length > 0 ||
      (onDenoServe({ api, runtime }) && isBeforeAnswer(leave) && !whole) ||
      ((runtime === "bun" || overNode) && api === "fetch" && reason === "complete"),
  },
  {
    name: "Deno 2.8's node:http2 takes a whole body whatever the window",
    applies: ({ ignoresWindow }, { whole }) => ignoresWindow && !whole,
    instead: missedOrTrue,
  },
  {
    name: "a stream that fails and is not to be sent races with its head",
    applies: ({ fails, bodiless, leave }) => fails === "midway" && bodiless && !leave?.hold,
    instead: ({ leave }, _answer, { reason }) =>
      leave !== undefined || ["complete", "error", "local"].includes(reason),
  },
  {
    name:
      "a body in memory or a last chunk is complete once taken, on a Unix socket and on Deno's HTTP/2",
    applies: ({ api, overNode, h2, transport, leave }, { whole }) =>
      api === "fetch" && !overNode && (h2 || transport === "unix") && leave?.when === "unread" &&
      !whole,
    instead: missedOrTrue,
  },
  {
    // That signal aborts as soon as Deno has the body, and nothing else marks the response's end.
    name: "a body in memory is complete once taken, if outer code has made Deno's own signal",
    applies: ({ body, leave, middleware, ...exchange }, { whole }) =>
      onDenoServe(exchange) && body === "huge bytes" && leave !== undefined && !whole &&
      middleware?.where === "outside" &&
      /takes the signal|clones the request/.test(middleware.does),
    instead: missedOrTrue,
  },
  {
    // Bun can be asked only about the request that it made.
    name:
      "a body in memory is complete once taken, if outer code passes on a copy of Bun's request",
    applies: ({ runtime, api, body, leave, middleware }, { whole }) =>
      runtime === "bun" && api === "fetch" && body === "huge bytes" && leave !== undefined &&
      !whole && middleware?.where === "outside" && /copy of the request/.test(middleware.does),
    instead: missedOrTrue,
  },
  {
    name: "a reset after a body that outer code has made shorter can pass for a cut",
    applies: ({ leave, middleware, ...exchange }) =>
      onDenoServe(exchange) && leave?.how === "RST" && middleware?.where === "outside" &&
      /^replaces/.test(middleware.does),
    instead: missedOrTrue,
  },
  {
    name: "Deno may not have noticed a departure a few ms before the response",
    applies: (exchange, { whole }) =>
      onDenoServe(exchange) && exchange.leave?.hold && !exchange.leave.patient && !whole,
    instead: missedOrTrue,
  },
  {
    name:
      "Deno does not always say that it has cut a stream which it reads natively or to a length",
    applies: (exchange, { whole }) =>
      onDenoServe(exchange) && !whole && exchange.leave?.hold !== "answer" &&
      exchange.leave !== undefined &&
      (!/bytes$/.test(exchange.body) || /re-wraps|pipes/.test(exchange.middleware?.does)) &&
      (exchange.length !== undefined || NATIVE.test(exchange.body)),
    instead: missedOrTrue,
  },
  {
    name: "Deno can close a socket without a word before the kernel detector has found it",
    applies: ({ upload, leave, lastRequest, transport, ...exchange }, { whole }) =>
      onDenoServe(exchange) && !whole && leave !== undefined &&
      (upload
        ? transport === "unix" || leave.how === "RST"
        : leave.when === "unread" && lastRequest),
    instead: missedOrTrue,
  },
];
