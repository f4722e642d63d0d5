import { bunHandlers, watch, watchHandler } from "hangup";

Bun.listen({ hostname: "127.0.0.1", port: 0, socket: bunHandlers((c) => c.close()) });
await Bun.connect({ hostname: "127.0.0.1", port: 1, socket: bunHandlers((c) => c.close()) });

// The handler's parameters are inferred through the wrapper.
Bun.serve({
  fetch: watchHandler(async (request, server) => {
    await watch(request).closed;
    return new Response(server.requestIP(request)?.address);
  }),
});
