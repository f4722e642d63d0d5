/** What is tried, and what docs/runtimes.md and docs/protect.md promise of each. */

import { type Departure, observeDeparture } from "./departure.ts";
import { isBefore, type Machine } from "./machine.ts";
import type { Patience } from "./patience.ts";
import { observeFinding, observeProbing } from "./protection.ts";
import { connectionServer, fetchServer, httpServer, socketServer } from "./servers.ts";

export interface Trial {
  readonly id: string;
  readonly name: string;
  /** Any of these is right. */
  readonly right: readonly string[];
  /** Whether the docs promise it only with the kernel detector. */
  readonly needsDetector?: boolean;
  /** Once it is set up, it waits for at most `longest` ms. */
  observe(patience: Patience, longest: number): Promise<string>;
}

const KiB = 1024;
/** More than a runtime buffers for a reader that has stopped, and less than `readAhead`. */
const UPLOAD = 400 * KiB;

const bytes = (size: number) => () => new Uint8Array(size);
const get = () => "GET / HTTP/1.1\r\nHost: doctor\r\n\r\n";
const post = (size: number, declared = size) => () =>
  `POST / HTTP/1.1\r\nHost: doctor\r\nContent-Length: ${declared}\r\n\r\n${"x".repeat(size)}`;

function departure(
  server: Departure["server"],
  conduct: Departure["conduct"],
  leaves: Departure["leaves"],
  sends?: Departure["sends"],
): Trial["observe"] {
  return (patience, longest) =>
    observeDeparture({ server, conduct, leaves, sends }, patience, longest);
}

const ON_EVERY_RUNTIME: Trial[] = [{
  id: "tcp-fin",
  name: "TCP: FIN, while being read",
  right: ["eof"],
  observe: departure(connectionServer, "read", "FIN"),
}, {
  id: "tcp-rst",
  name: "TCP: RST, while being read",
  right: ["reset"],
  observe: departure(connectionServer, "read", "RST"),
}, {
  id: "tcp-fin-unread",
  name: "TCP: FIN, behind 1 KiB unread",
  right: ["eof"],
  observe: departure(connectionServer, "ignore", "FIN", bytes(KiB)),
}, {
  id: "tcp-rst-unread",
  name: "TCP: RST, behind 4 MiB unread",
  right: ["reset"],
  observe: departure(connectionServer, "ignore", "RST", bytes(4096 * KiB)),
}, {
  id: "socket-fin-unread",
  name: "node:net: FIN, behind 400 KiB unread",
  right: ["eof"],
  needsDetector: true,
  observe: departure(socketServer, "ignore", "FIN", bytes(UPLOAD)),
}, {
  id: "socket-rst-unread",
  name: "node:net: RST, behind 400 KiB unread",
  right: ["reset"],
  observe: departure(socketServer, "ignore", "RST", bytes(UPLOAD)),
}, {
  id: "http-waiting",
  name: "node:http: FIN, while waiting",
  right: ["eof"],
  observe: departure(httpServer, "ignore", "FIN", get),
}, {
  id: "http-upload",
  name: "node:http: FIN, behind an unread upload",
  right: ["eof"],
  needsDetector: true,
  observe: departure(httpServer, "ignore", "FIN", post(UPLOAD, 2 * UPLOAD)),
}, {
  id: "http-success",
  name: "node:http: a success",
  right: ["complete"],
  observe: departure(httpServer, "answer", "FIN", get),
}];

function onOwnServer(runtime: "deno" | "bun"): Trial[] {
  const server = runtime === "deno" ? "Deno.serve" : "Bun.serve";
  return [{
    id: "serve-waiting",
    name: `${server}: FIN, while waiting`,
    right: ["eof", "gone"],
    observe: departure(fetchServer, "ignore", "FIN", get),
  }, {
    id: "serve-post",
    name: `${server}: FIN, after a POST`,
    right: ["eof", "gone"],
    needsDetector: runtime === "deno",
    observe: departure(fetchServer, "read", "FIN", post(KiB)),
  }, {
    id: "serve-success",
    name: `${server}: a success`,
    right: ["complete"],
    observe: departure(fetchServer, "answer", "FIN", get),
  }];
}

export function trialsFor({ runtime, version }: Machine): Trial[] {
  return [
    ...ON_EVERY_RUNTIME,
    ...runtime === "deno" || runtime === "bun" ? onOwnServer(runtime) : [],
    {
      id: "protect-finds",
      name: "protect(): finds a socket",
      right: ["found"],
      // Bun 1.4 publishes no sockets.
      needsDetector: runtime === "bun" && isBefore(version, "1.5"),
      observe: observeFinding,
    },
    {
      id: "protect-probes",
      name: "protect(): probes a quiet peer",
      right: ["probed"],
      needsDetector: true,
      observe: observeProbing,
    },
  ];
}
