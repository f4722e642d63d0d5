// The ways in which the demo's client leaves. `unread` is what it sends first, and nobody reads.

/**
 * @typedef {object} Scenario
 * @property {string} name
 * @property {string} protocol
 * @property {string} leave "fin", "rst", "vanish" or "never".
 * @property {number} [unread]
 * @property {boolean} [reading]
 * @property {boolean} [writing]
 */

const KiB = 1024;

export const PEER_TIMEOUT = 2000;

/** @type {Scenario[]} */
export const scenarios = [
  { name: "FIN, while reading", protocol: "tcp", reading: true, leave: "fin" },
  { name: "RST, while reading", protocol: "tcp", reading: true, leave: "rst" },
  { name: "FIN, behind 1 KiB unread", protocol: "tcp", unread: KiB, leave: "fin" },
  { name: "RST, behind 1 KiB unread", protocol: "tcp", unread: KiB, leave: "rst" },
  { name: "FIN, behind 500 KiB unread", protocol: "tcp", unread: 500 * KiB, leave: "fin" },
  { name: "RST, behind a full window", protocol: "tcp", unread: 16_384 * KiB, leave: "rst" },
  { name: "FIN, watched and not read", protocol: "watch", unread: 500 * KiB, leave: "fin" },
  { name: "Silent loss, idle", protocol: "tcp", reading: true, leave: "vanish" },
  {
    name: "Silent loss, mid-write",
    protocol: "tcp",
    reading: true,
    writing: true,
    leave: "vanish",
  },
  ...["node:http", "serve"].flatMap((protocol) => [
    { name: "FIN, during a GET", protocol, leave: "fin" },
    { name: "FIN, after a POST was read", protocol, reading: true, unread: KiB, leave: "fin" },
    { name: "FIN, behind a 500 KiB upload", protocol, unread: 500 * KiB, leave: "fin" },
    { name: "Silent loss", protocol, leave: "vanish" },
    { name: "A success", protocol, leave: "never" },
  ]),
];

/** @type {Record<string, string>} */
export const SECTIONS = {
  tcp: "TCP",
  watch: "TCP",
  "node:http": "node:http",
  serve: "Deno.serve and Bun.serve",
};
