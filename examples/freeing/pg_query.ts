// Stops a PostgreSQL query when its client leaves. Set PGHOST, PGUSER and so on.
// Try: curl '127.0.0.1:8000/?seconds=30', and press Ctrl-C.

import { createServer } from "node:http";
import pg from "pg";
import { watch } from "hangup";

const peerTimeout = Number(process.env.PEER_TIMEOUT ?? 30_000);
const idleTimeoutMillis = Number(process.env.POOL_IDLE_TIMEOUT ?? 10_000);

const pool = new pg.Pool({ max: 10, idleTimeoutMillis }).on("error", console.error);
// A pool of its own, or a cancel would wait in line behind the queries that it has to stop.
const control = new pg.Pool({ max: 1, idleTimeoutMillis }).on("error", console.error);

// pg also emits a lost connection's error, which the query's rejection already reports.
pool.on("connect", (client) => client.on("error", () => {}));

async function query(sql: string, values: unknown[], signal: AbortSignal): Promise<unknown[]> {
  const client = await pool.connect();
  let pid: number | undefined;
  let cancelled: Promise<unknown> | undefined;
  const cancel = () => {
    // Not pg_cancel_backend, which is ignored if it overtakes the query.
    cancelled = control.query("select pg_terminate_backend($1)", [pid]).catch(console.error);
  };
  try {
    pid = (await client.query("select pg_backend_pid() as pid")).rows[0].pid;
    signal.throwIfAborted();
    signal.addEventListener("abort", cancel);
    return (await client.query(sql, values)).rows;
  } finally {
    signal.removeEventListener("abort", cancel);
    // A cancel can land after the query has finished. Until then the connection is kept, so that
    // its pid is nobody else's, and afterwards it is discarded.
    await cancelled?.then(() => client.end());
    client.release(cancelled !== undefined);
  }
}

const server = createServer(async (req, res) => {
  const { signal } = watch(res, { peerTimeout, destroy: true });
  const seconds = new URLSearchParams(req.url?.split("?")[1]).get("seconds") ?? 1;
  try {
    res.end(JSON.stringify(await query("select 42 as total from pg_sleep($1)", [seconds], signal)));
  } catch (error) {
    if (signal.aborted) return;
    console.error(error);
    res.writeHead(500).end();
  }
});

server.listen(Number(process.env.PORT ?? 8000), "127.0.0.1", () => {
  console.log("Listening on", server.address());
});
