// Serves watchHandler(app.fetch) through Hono's or srvx's server, and prints each ending.

import { once } from "node:events";
import { Hono } from "hono";
import { watch, watchHandler } from "hangup";
import { ADDRESS, serveFetch } from "../../scripts/common/serving.js";
import { thisRuntime } from "../../scripts/common/toolchain.js";

const endless = (c) =>
  c.body(
    new ReadableStream({
      start: (stream) => stream.enqueue(Buffer.from("first")),
      cancel: () => console.log("cancelled", c.req.path),
    }),
  );

const app = new Hono()
  .use((c, next) => {
    watch(c.req.raw).onClose(({ reason }) => console.log(c.req.path, reason));
    return next();
  })
  .get("/", (c) => c.text("whole"))
  .get("/stream", endless)
  .post("/wait", (c) => once(c.req.raw.signal, "abort").then(() => endless(c)));
const fetch = watchHandler(app.fetch);

if (process.argv[2] === "srvx") {
  const { serve } = await import("srvx");
  const server = await serve({ ...ADDRESS, fetch, silent: true, gracefulShutdown: false }).ready();
  console.log(`port ${new URL(server.url).port}`);
} else if (thisRuntime === "node") {
  const { serve } = await import("@hono/node-server");
  serve({ ...ADDRESS, fetch }, ({ port }) => console.log(`port ${port}`));
} else {
  console.log(`port ${serveFetch(fetch)}`);
}
