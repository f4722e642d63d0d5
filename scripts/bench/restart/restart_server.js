// One life of a backend. It prints its port, then the body of each request that it handles, and
// exits as soon as the shutdown that SIGTERM began says that it is over.
//
//   restart_server.js node:http|serve contender drain

import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { ADDRESS, portOf } from "../../common/serving.js";
import { thisRuntime } from "../../common/toolchain.js";

/** @import { Fetch } from "../../common/serving.js" */
/** @typedef {() => Promise<unknown>} Stop */

const [kind, contender, drainText] = process.argv.slice(2);
const drain = contender === "adoptServer, drain" ? Number(drainText) : 0;
const adopted = contender.startsWith("adoptServer");

/** @type {(id: string) => Promise<string>} */
async function work(id) {
  console.log(id);
  await sleep(5);
  return id;
}

/** @type {(listener: import("hangup").Listener) => Stop} */
const closing = (listener) => async () => {
  const { forced } = await listener.close({ drain });
  if (forced > 0) throw new Error(`${forced} connections were cut`);
};

/**
 * Each is loaded only when it is used, since a rollout starts this program many times.
 * @type {(server: http.Server) => Promise<Stop | undefined>}
 */
async function stopperOf(server) {
  if (adopted) return closing((await import("hangup")).adoptServer(server));
  if (contender === "http-terminator") {
    return (await import("http-terminator")).createHttpTerminator({ server }).terminate;
  }
  if (contender === "terminus") {
    // It listens for the signal, and exits, by itself.
    (await import("@godaddy/terminus")).createTerminus(server, { useExit0: true });
    return undefined;
  }
  return () => new Promise((resolve) => server.close(resolve));
}

/** @type {() => Promise<{ port: number, stop?: Stop }>} */
async function nodeHttp() {
  const server = http.createServer((req, res) => {
    let id = "";
    req.on("data", (bytes) => id += bytes).on("end", async () => res.end(await work(id)));
  });
  return { stop: await stopperOf(server), port: await portOf(server) };
}

/** @type {() => Promise<{ port: number, stop: Stop }>} */
async function serve() {
  const hangup = adopted ? await import("hangup") : undefined;
  /** @type {Fetch} */
  const answer = async (request) => new Response(await work(await request.text()));
  const handler = hangup?.watchHandler(answer) ?? answer;
  if (thisRuntime === "bun") {
    const server = Bun.serve({ ...ADDRESS, fetch: handler });
    const stop = hangup ? closing(hangup.adoptServer(server, { handler })) : () => server.stop();
    return { port: Number(server.port), stop };
  }
  const server = Deno.serve({ ...ADDRESS, onListen() {} }, handler);
  const stop = hangup ? closing(hangup.adoptServer(server, { handler })) : () => server.shutdown();
  return { port: server.addr.port, stop };
}

const { port, stop } = await (kind === "serve" ? serve() : nodeHttp());
if (stop) process.once("SIGTERM", () => stop().then(() => process.exit()));
console.log(String(port));
