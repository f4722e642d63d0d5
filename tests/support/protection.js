import { protect } from "../../mod.ts";
import { PEER_TIMEOUT } from "./silence.js";

/** Protects the sockets on one local port, since other tests share this process. */
export function protectPort(scene, port, options) {
  const lost = [];
  const protection = protect({
    peerTimeout: PEER_TIMEOUT,
    filter: ({ localAddress }) => localAddress.port === port,
    onLost: (socket) => lost.push(socket),
    ...options,
  });
  scene.defer(() => protection.stop());
  return Object.assign(protection, { lost });
}

/** The same for the sockets that lead to one remote port. `accepted` lists them. */
export function protectPeer(scene, port, options) {
  const accepted = [];
  const filter = (ends) => ends.remoteAddress.port === port && accepted.push(ends) > 0;
  return Object.assign(protectPort(scene, 0, { filter, ...options }), { accepted });
}
