// Fastify. Try: curl --json '{"ms":9000}' 127.0.0.1:8000, and press Ctrl-C.

import Fastify from "fastify";
import { watch } from "hangup";
import { slowQuery } from "./slow_query.ts";

const app = Fastify();

app.post<{ Body: { ms: number } }>(
  "/",
  (request, reply) => slowQuery(request.body, watch(reply.raw).signal),
);

await app.listen({ host: "127.0.0.1", port: Number(process.env.PORT ?? 8000) });
console.log("Listening on", app.server.address());
