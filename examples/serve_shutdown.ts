// Shuts Deno.serve or Bun.serve down on SIGTERM: work is aborted, and its answer still gets out.

import { setTimeout as sleep } from "node:timers/promises";
import { watch, watchHandler } from "hangup";

const working = new Set<AbortController>();
let closing = false;

const fetch = watchHandler(async (request: Request) => {
  // A watch's own `signal` option would only stop the watch. And `AbortSignal.any` with a signal
  // that lives as long as the process leaks, so each request has a controller of its own.
  const work = new AbortController();
  working.add(work);
  watch(request).onClose(() => (working.delete(work), work.abort()));
  if (closing) work.abort();
  console.log("Work started");
  try {
    return new Response(await sleep(60_000, "done\n", { signal: work.signal }));
  } catch {
    return new Response("Try again\n", { status: 503, headers: { connection: "close" } });
  }
});

const address = { hostname: "127.0.0.1", port: Number(process.env.PORT ?? 8000) };
const bun = "Bun" in globalThis ? Bun.serve({ ...address, fetch }) : undefined;
const deno = bun ? undefined : Deno.serve({ ...address, onListen() {} }, fetch);
console.log("Listening on", { port: bun?.port ?? deno?.addr.port });

process.once("SIGTERM", async () => {
  closing = true;
  const stopped = bun?.stop() ?? deno?.shutdown();
  for (const work of working) work.abort();
  // Neither server has a deadline of its own.
  await Promise.race([stopped, sleep(25_000)]);
  process.exit();
});
