// Shuts Deno.serve or Bun.serve down on SIGTERM: work is aborted, and its answer still gets out.

import { setTimeout as sleep } from "node:timers/promises";
import { adoptServer, watch, watchHandler } from "hangup";

const working = new Set<AbortController>();

const handler = watchHandler(async (request: Request) => {
  // `AbortSignal.any` with a signal that lives as long as the process leaks, so each request has a
  // controller of its own.
  const work = new AbortController();
  working.add(work);
  watch(request).onClose(() => (working.delete(work), work.abort()));
  console.log("Work started");
  try {
    return new Response(await sleep(60_000, "done\n", { signal: work.signal }));
  } catch {
    return new Response("Try again\n", { status: 503 });
  }
});

const address = { hostname: "127.0.0.1", port: Number(process.env.PORT ?? 8000) };
const server = "Bun" in globalThis
  ? Bun.serve({ ...address, fetch: handler })
  : Deno.serve({ ...address, onListen() {} }, handler);
const listener = adoptServer(server, { handler });
console.log("Listening on", listener.address);

listener.closing.addEventListener("abort", () => working.forEach((work) => work.abort()));
process.once("SIGTERM", () => listener.close({ drain: 1000, timeout: 20_000 }));
