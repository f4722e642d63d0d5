// Where a watch cannot say what the client saw. The first limit that applies to an exchange
// replaces the rules for its verdict, and never those for its bytes or for ending once.
//
// Both functions get the exchange, the client's answer and the server's report.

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
    instead: (_exchange, _answer, { aborted }) => aborted,
  },
  {
    name: "a stream that fails and is not to be sent races with its head",
    applies: ({ fails, bodiless, leave }) => fails === "midway" && bodiless && !leave?.hold,
    instead: ({ leave }, _answer, { reason }) =>
      leave !== undefined || ["complete", "error", "local"].includes(reason),
  },
];
