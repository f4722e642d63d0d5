// A load balancer on a slow wire. Connections, bytes, FINs and RSTs all cross it late and in order.

import net from "node:net";
import { portOf } from "../../common/serving.js";

/** In ms, each way. */
const DELAY = 20;

/**
 * Timers of one duration fire in the order in which they were set.
 * @type {(arrive: () => unknown) => void}
 */
const cross = (arrive) => void setTimeout(arrive, DELAY);

/** @type {(from: net.Socket, to: net.Socket) => void} */
function carry(from, to) {
  from.on("data", (bytes) => cross(() => to.writable && to.write(bytes)));
  from.on("end", () => cross(() => to.end()));
  from.on("error", () => cross(() => to.destroyed || to.resetAndDestroy()));
}

/**
 * Listens on a free loopback port. Each new connection goes to the port that `route` then gives,
 * and stays there. A refusal comes back as a reset.
 * @type {(route: () => number) => Promise<{ port: number, close(): void }>}
 */
export async function slowWire(route) {
  /** @type {Set<net.Socket>} */
  const sockets = new Set();
  const server = net.createServer({ allowHalfOpen: true, noDelay: true }, (near) => {
    const port = route();
    const far = new net.Socket({ allowHalfOpen: true }).setNoDelay();
    cross(() => far.destroyed || far.connect(port, "127.0.0.1"));
    carry(near, far);
    carry(far, near);
    for (const socket of [near, far]) {
      sockets.add(socket.on("close", () => sockets.delete(socket)));
    }
  });
  return {
    port: await portOf(server),
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
