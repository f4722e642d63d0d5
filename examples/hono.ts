// Hono, on each runtime's own server. Try: curl --json '{"ms":9000}' 127.0.0.1:8000, and Ctrl-C.

import { Hono } from "hono";
import { watchHandler } from "hangup";
import { slowQuery } from "./slow_query.ts";

const app = new Hono();

app.post("/", async (c) => {
  const { signal } = c.req.raw;
  try {
    return c.json(await slowQuery(await c.req.json(), signal));
  } catch (error) {
    if (!signal.aborted) throw error;
    return new Response(null, { status: 499 });
  }
});

const fetch = watchHandler(app.fetch);
const address = { hostname: "127.0.0.1", port: Number(process.env.PORT ?? 8000) };
const onListen = ({ port }: { port?: number }) => console.log("Listening on", { port });

if ("Bun" in globalThis) {
  onListen(Bun.serve({ ...address, fetch }));
} else if ("Deno" in globalThis) {
  Deno.serve({ ...address, onListen }, fetch);
} else {
  const { serve } = await import("@hono/node-server");
  serve({ ...address, fetch }, onListen);
}
