import { Timer } from "../base/clock.ts";
import { type KeepAliveControl, PortableKeepAlive } from "../detect/portable_keep_alive.ts";
import type { CloseInfo } from "../peer/close_info.ts";
import type { SocketEnds } from "../peer/peer.ts";
import type { Coverage, ProtectionPolicy } from "./protection.ts";

const RECHECK = 1000;

/** Without the kernel detector: the runtime's keepalive, on the sockets that the runtime reveals. */
export class PortableCoverage implements Coverage {
  readonly #policy: ProtectionPolicy;
  readonly #claims = new Set<PortableKeepAlive>();
  readonly #timer = new Timer(() => this.#enforce());
  #stopped = false;

  constructor(policy: ProtectionPolicy) {
    this.#policy = policy;
  }

  get sockets(): number {
    return this.#claims.size;
  }

  /** Covers a socket if it may. Call the result when the socket closes, with its failure if any. */
  add(ends: SocketEnds, control: KeepAliveControl): ((failure?: CloseInfo) => void) | undefined {
    const policy = this.#policy;
    // This keepalive ends the socket by itself, so a trial run has to do without it.
    if (this.#stopped || !policy.destroy || !policy.accepts(ends) || this.#stopped) {
      return undefined;
    }
    const claim = new PortableKeepAlive(control, policy.peerTimeout, true);
    if (this.#claims.add(claim).size === 1) this.#timer.after(RECHECK);
    return (failure) => {
      if (!this.#claims.delete(claim)) return;
      claim.release(false);
      if (failure?.reason === "timeout") policy.reportLost(ends, failure);
    };
  }

  stop(): void {
    this.#stopped = true;
    this.#timer.cancel();
    for (const claim of this.#claims) claim.release(true);
    this.#claims.clear();
  }

  #enforce(): void {
    for (const claim of this.#claims) claim.enforce();
    if (this.#claims.size > 0) this.#timer.after(RECHECK);
  }
}
