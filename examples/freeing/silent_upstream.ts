// Relays an upstream's answer with `fetch`. It gives up when the client leaves, and when the
// upstream is alive but says nothing, which no check of its connection can find.

import { once } from "node:events";
import { createServer } from "node:http";
import { watch } from "hangup";

const peerTimeout = Number(process.env.PEER_TIMEOUT ?? 30_000);
const sendTimeout = Number(process.env.SEND_TIMEOUT ?? 60_000);
const silenceLimit = Number(process.env.SILENCE_LIMIT ?? 30_000);
const upstream = process.env.UPSTREAM ?? "http://127.0.0.1:9000";

/**
 * Limits one wait for the upstream. `AbortSignal.timeout` would limit the whole answer, and so cut
 * a long one that is moving, or one that a slow client holds up.
 */
function unlessSilent<T>(wait: Promise<T>, controller: AbortController): Promise<T> {
  const timer = setTimeout(() => controller.abort(), silenceLimit);
  return wait.finally(() => clearTimeout(timer));
}

const server = createServer(async (req, res) => {
  if (!req.url?.startsWith("/")) return void res.writeHead(400).end();
  const controller = new AbortController();
  const { signal } = controller;
  watch(res, { peerTimeout, sendTimeout, destroy: true }).onClose(() => controller.abort());
  try {
    const response = await unlessSilent(fetch(upstream + req.url, { signal }), controller);
    res.statusCode = response.status;
    res.setHeader("content-type", response.headers.get("content-type") ?? "text/plain");
    const reader = response.body?.getReader();
    while (reader !== undefined) {
      const { done, value } = await unlessSilent(reader.read(), controller);
      if (done) break;
      if (!res.write(value)) await once(res, "drain", { signal });
    }
    res.end();
  } catch {
    // `res.end()` would pass a part of the body off as the whole.
    if (res.headersSent) res.destroy();
    else res.writeHead(signal.aborted ? 504 : 502).end();
  }
});

server.listen(Number(process.env.PORT ?? 8000), "127.0.0.1", () => {
  console.log("Listening on", server.address());
});
