import { loadKernel } from "../../runtimes/current.ts";

const NAMES = ["keepAlive", "keepIdle", "keepInterval", "keepCount", "synCount", "lowWater"];

/** The kernel's reference to the socket with this name, if it finds one. */
export function find(name) {
  let found;
  loadKernel().find(name, (socket) => found = socket);
  loadKernel().searchNow();
  return found;
}

export function withOptions({ localPort, remoteAddress, remotePort }, use) {
  const remote = { hostname: remoteAddress, port: remotePort };
  const socket = find({ local: { port: localPort }, remote });
  socket.release();
  return socket.withOptions(use);
}

/** What the kernel has for a node:net socket. The times do not matter while keepalive is off. */
export function optionsOf(socket) {
  const all = withOptions(socket, ({ get }) => Object.fromEntries(NAMES.map((n) => [n, get(n)])));
  return all.keepAlive ? all : { keepAlive: 0, synCount: all.synCount, lowWater: all.lowWater };
}
