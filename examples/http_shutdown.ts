// An HTTP server with an event stream and a WebSocket, which shuts down as Kubernetes expects: on
// SIGTERM it says goodbye, sends its clients away, finishes its answers, and exits within the grace period.

import { createServer } from "node:http";
import { WebSocketServer } from "ws";
import { adoptServer, watch } from "hangup";

const GOING_AWAY = 1001;

const server = createServer((req, res) => {
  if (req.url !== "/events") return void setTimeout(() => res.end("done\n"), 500);
  res.writeHead(200, { "content-type": "text/event-stream" }).write("data: hello\n\n");
  const goodbye = () => res.end("event: reconnect\ndata:\n\n");
  if (listener.closing.aborted) return void goodbye();
  streams.add(goodbye);
  watch(res).onClose(() => streams.delete(goodbye));
});
const streams = new Set<() => void>();
const webSockets = new WebSocketServer({ server });
const listener = adoptServer(server);

listener.closing.addEventListener("abort", () => {
  for (const goodbye of streams) goodbye();
  for (const webSocket of webSockets.clients) webSocket.close(GOING_AWAY);
});

process.once("SIGTERM", async () => {
  // Together, less than terminationGracePeriodSeconds, which is 30 by default.
  const { forced } = await listener.close({ drain: 5000, timeout: 20_000 });
  console.log(`Stopped; ${forced} had to be cut`);
});

server.listen(Number(process.env.PORT ?? 8000), "127.0.0.1", () => {
  console.log("Listening on", listener.address);
});
