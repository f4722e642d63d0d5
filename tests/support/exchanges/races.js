// Exchanges that are judged wrongly only now and then, if at all, and so are played many times.

import { fetchBodies, onDeno28 } from "./bodies.js";
import { thisRuntime } from "../../../scripts/common/toolchain.js";

const PLAIN = { method: "GET", status: 200, type: "text/plain", delay: 0 };

const lateEnd = (how) => ({
  ...PLAIN,
  server: "Deno.serve, h2c",
  api: "fetch",
  h2: true,
  transport: "tcp",
  body: "stream that ends late",
  length: 3307,
  leave: { how, when: "last byte" },
});

const tasted = (body) => ({
  ...PLAIN,
  server: "Deno.serve",
  api: "fetch",
  transport: "tcp",
  body,
  huge: true,
  leave: { how: "FIN", when: "unread", tastes: true },
});

const held = (body) => ({
  ...PLAIN,
  server: "Deno.serve",
  api: "fetch",
  transport: "tcp",
  body,
  racy: true,
  middleware: { does: "holds the response", where: "outside" },
});

export const RACES = {
  "a huge body under TLS that is cut as its socket is polled": {
    ...PLAIN,
    server: "node:https",
    api: "node",
    tls: true,
    transport: "unix",
    body: "huge bytes",
    huge: true,
    length: 12 * 1024 * 1024,
    leave: { how: "FIN", when: "unread" },
  },
  "a huge write that is reset before its response is ended": {
    ...PLAIN,
    server: "node:http",
    api: "node",
    transport: "tcp",
    body: "one huge write",
    huge: true,
    length: 12 * 1024 * 1024,
    delay: 45,
    leave: { how: "RST", when: "unread" },
  },
  ...thisRuntime === "deno" && {
    "a huge body in memory that is left at its first bytes": tasted("huge bytes"),
    "a huge chunk that is left at its first bytes": tasted("one huge chunk"),
    "a stream that is left before Deno takes it": {
      ...held("generator"),
      leave: { how: "FIN", when: "begun", hold: "last chunk", patient: true },
    },
    "a body that Deno sends within one poll, long after the handler": held("body of a fetch"),
    "a last response whose length is made up of large chunks": {
      ...held("large chunks"),
      middleware: undefined,
      length: fetchBodies["large chunks"].size,
      lastRequest: true,
    },
  },
  // Even bare, Deno 2.8 can panic when an HTTP/2 client leaves.
  ...thisRuntime === "deno" && !onDeno28 && {
    "a stream that is reset between its last byte and its end": lateEnd("reset"),
    "a session that is closed between a stream's last byte and its end": lateEnd("FIN"),
    "a file that is left between its last byte and its end": {
      ...lateEnd("reset"),
      body: "file",
      length: fetchBodies.file.size,
    },
  },
};
