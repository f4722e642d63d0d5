// Streams a model's tokens over SSE, and cancels the upstream fetch when the client leaves.
// Try: curl -N 127.0.0.1:8000, and press Ctrl-C.

import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { watch } from "hangup";

// A stand-in for the model's API: a token every 100 ms, for a minute.
const model = createServer((_req, res) => {
  let count = 0;
  const timer = setInterval(() => ++count > 600 ? res.end() : res.write(`token${count} `), 100);
  watch(res).onClose(({ reason }) => {
    clearInterval(timer);
    console.log(`The model's request was ${reason === "complete" ? "finished" : "cancelled"}`);
  });
});
await once(model.listen(0, "127.0.0.1"), "listening");
const { port } = model.address() as AddressInfo;

const server = createServer(async (_req, res) => {
  // The probe keeps proxies from cutting the stream while the model thinks.
  const { signal } = watch(res, { writeProbe: { interval: 15_000 } });
  try {
    const upstream = await fetch(`http://127.0.0.1:${port}`, { signal });
    res.writeHead(200, { "content-type": "text/event-stream" });
    for await (const tokens of upstream.body!.pipeThrough(new TextDecoderStream())) {
      if (!res.write(`data: ${tokens}\n\n`)) await once(res, "drain", { signal });
    }
    res.end();
  } catch (error) {
    if (signal.aborted) console.log(`The client left: ${signal.reason.info.reason}`);
    else console.error(error);
    res.destroy();
  }
});
await once(server.listen(Number(process.env.PORT ?? 8000), "127.0.0.1"), "listening");
console.log("Listening on", server.address());
