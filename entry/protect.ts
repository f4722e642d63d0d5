import { followSockets, followUploads } from "../adapters/node/channels.ts";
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
 * gets an ordinary `ETIMEDOUT` or `ECONNRESET`, so its own retry logic runs. A socket that a
 * `Connection` or a `Watch` covers keeps that one's budget.
 *
 * On node:http servers it also ends a response whose client has left behind an unread upload, so
 * that the framework's own signal fires.
 *
 * This needs the kernel detector. Without it, new node:net sockets get the runtime's keepalive.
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
      const portable = new PortableCoverage(policy);
      return alsoStopping(portable, followSockets(portable));
    }
    const sweep = new SocketSweep(policy, kernel);
    const uploads = new UnreadUploads(policy, sweep, loadKernel);
    return alsoStopping(sweep, followUploads(uploads), () => uploads.stop());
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
