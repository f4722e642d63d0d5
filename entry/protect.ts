import { openBroadcast } from "../adapters/node/channels.ts";
import { followUploads } from "../adapters/node/http/uploads.ts";
import { coverWith } from "../adapters/node/net/revealed_socket.ts";
import { SocketRegistry } from "../adapters/node/net/socket_registry.ts";
import { PortableCoverage } from "../core/protect/portable_coverage.ts";
import {
  ActiveProtection,
  type Coverage,
  type Protection,
  ProtectionPolicy,
  type ProtectOptions,
} from "../core/protect/protection.ts";
import { SocketSweep } from "../core/protect/socket_sweep.ts";
import { UnreadUploads } from "../core/protect/unread_upload.ts";
import { loadKernel } from "../runtimes/current.ts";

/**
 * Ends every TCP connection of this process whose peer has vanished, whoever owns it. The owner
 * gets all that had arrived, and then an ordinary `ETIMEDOUT` or `ECONNRESET`, so its own retry
 * logic runs. A `Connection` or a `Watch` that was given a `peerTimeout` keeps that one.
 *
 * On node:http servers a response whose client has left behind an unread upload also emits
 * `close`, so that the framework's own signal fires.
 *
 * This needs the kernel detector. Without it, node:net sockets get the runtime's keepalive.
 *
 * @example
 * ```ts
 * import { protect } from "@hangup/hangup";
 *
 * protect({
 *   peerTimeout: 10_000,
 *   onLost: ({ remoteAddress }) => console.warn("gave up on", remoteAddress),
 * });
 * ```
 */
export function protect(options: ProtectOptions = {}): Protection {
  const policy = new ProtectionPolicy(options);
  return new ActiveProtection(policy, () => {
    const kernel = loadKernel();
    if (kernel === undefined) {
      const registry: SocketRegistry = new SocketRegistry(coverWith(() => portable));
      const portable = new PortableCoverage(policy, () => registry.search());
      return alsoStopping(portable, () => registry.stop());
    }
    const registry = new SocketRegistry();
    const sweep = new SocketSweep(policy, kernel, registry, openBroadcast);
    const uploads = new UnreadUploads(policy, sweep, loadKernel);
    return alsoStopping(sweep, followUploads(uploads), () => uploads.stop(), () => registry.stop());
  });
}

function alsoStopping(coverage: Coverage, ...stops: (() => void)[]): Coverage {
  return {
    get sockets() {
      return coverage.sockets;
    },
    stop() {
      for (const stop of stops) stop();
      coverage.stop();
    },
  };
}
