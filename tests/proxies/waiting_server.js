// A backend that holds each request until it is told to answer, and notes when its signal aborts.
// A path that ends in "stream" gets an event twice a second meanwhile.

import http from "node:http";
import { watch, watchHandler } from "hangup";
import { offer } from "../../scripts/common/remote.js";
import { portOf, serveFetch } from "../../scripts/common/serving.js";

const EVENTS = { "content-type": "text/event-stream" };
const requests = {};
const answers = new Map();

function hold(path, signal, { write, end }) {
  const record = requests[path] = {};
  const ticker = write && setInterval(write, 500, "data: tick\n\n");
  answers.set(path, () => {
    clearInterval(ticker);
    end("data: done\n\n");
  });
  signal.addEventListener("abort", () => {
    record.abortedAt = Date.now();
    clearInterval(ticker);
  });
}

function onRequest(req, res) {
  const { signal } = watch(res);
  const streams = req.url.endsWith("stream");
  if (streams) res.writeHead(200, EVENTS);
  req.resume().on("end", () => {
    hold(req.url, signal, {
      write: streams && ((event) => res.write(event)),
      end: (event) => res.end(event),
    });
  });
}

async function onFetch(request) {
  const { signal, url, method } = request;
  const path = new URL(url).pathname;
  if (method === "POST") await request.text();
  if (!path.endsWith("stream")) {
    return new Response(
      await new Promise((resolve, reject) => {
        hold(path, signal, { end: resolve });
        signal.addEventListener("abort", () => reject(signal.reason));
      }),
    );
  }
  let cancelled = false;
  const body = new ReadableStream({
    start(controller) {
      const write = (event) => cancelled || controller.enqueue(new TextEncoder().encode(event));
      hold(path, signal, { write, end: (event) => (write(event), controller.close()) });
    },
    cancel: () => void (cancelled = true),
  });
  return new Response(body, { headers: EVENTS });
}

await offer({
  start: (kind) =>
    kind === "serve" ? serveFetch(watchHandler(onFetch)) : portOf(http.createServer(onRequest)),
  requests: () => requests,
  answer: (path) => void answers.get(path)(),
});
