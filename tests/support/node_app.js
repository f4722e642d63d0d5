// A node:http handler that does whatever its URL says, for serving with and without Hangup.

import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { LARGE, WAIT, WORDS } from "./fetch_app.js";
import { digest } from "../../scripts/common/pattern.js";

export const bodies = {
  none: (res) => res.end(),
  "small string": (res) => res.end("é, small"),
  "large string": (res) => res.end("é".repeat(LARGE.length)),
  "large bytes": (res) => res.end(LARGE),
  piped: (res) => Readable.from([WORDS, LARGE]).pipe(res),
  async "slow stream"(res) {
    res.write("one");
    res.end(await sleep(WAIT, "two"));
  },
  async "stream with a length"(res) {
    res.setHeader("content-length", 6).write("one");
    res.end(await sleep(WAIT, "two"));
  },
  async "failing stream"(res) {
    res.write("one");
    res.destroy(await sleep(4 * WAIT, new Error("Failed")));
  },
  "last response": (res) => res.setHeader("connection", "close").end(LARGE),
};

export const uses = {
  buffer: async (req) => digest(await buffer(req)),
  events: (req) =>
    new Promise((resolve) => {
      const chunks = [];
      req.on("data", (chunk) => chunks.push(chunk)).on("end", () => resolve(digest(chunks)));
    }),
  flags: (req) => [req.readableFlowing, req.readableDidRead, req.listenerCount("data")].join(),
};

export async function nodeApp(req, res) {
  const query = Object.fromEntries(new URL(req.url, "http://localhost").searchParams);
  if (query.wait) await sleep(WAIT);
  res.statusCode = Number(query.status ?? 200);
  res.setHeader("set-cookie", ["a=1", "b=2"]);
  if (query.use) res.setHeader("x-found", await uses[query.use](req));
  await bodies[query.body ?? "small string"](res);
}
