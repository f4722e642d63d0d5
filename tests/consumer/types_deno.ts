import { adopt, watch, watchHandler } from "hangup";

adopt(await Deno.connect({ port: 1 }));
adopt(await Deno.connectTls({ port: 1 }));

// The handler's parameters are inferred through the wrapper.
Deno.serve(
  { port: 0 },
  watchHandler(async (request, info) => {
    await watch(request).closed;
    return new Response(info.remoteAddr.hostname);
  }),
);
