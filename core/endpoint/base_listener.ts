import { INSPECT, shownAs } from "../base/inspect.ts";
import type { KernelLoader } from "../detect/kernel.ts";
import type { CloseInfo } from "../peer/close_info.ts";
import type { Address } from "../peer/peer.ts";
import type { Settings } from "../peer/settings.ts";
import type { Listener } from "./listener.ts";
import { type Draining, Shutdown } from "./shutdown.ts";

/** The face that every kind of listener shows to the application. */
export abstract class BaseListener implements Listener, Draining {
  protected readonly shutdown: Shutdown;

  constructor({ kernel }: Settings, loadKernel: KernelLoader) {
    this.shutdown = new Shutdown(this, () => kernel ? loadKernel() : undefined);
  }

  abstract readonly bound: Address | undefined;
  abstract readonly connections: number;
  abstract beginDrain(): void;
  abstract stopAccepting(): Promise<void>;
  abstract closeIdle(): void;
  abstract cutAll(info: CloseInfo): number;
  abstract drained(): void;

  get address(): Address {
    const { bound } = this;
    if (bound !== undefined) return bound;
    throw new Error("Cannot give the address: the server has not listened yet");
  }

  get closing(): AbortSignal {
    return this.shutdown.signal;
  }

  close(options?: Parameters<Listener["close"]>[0]): Promise<{ forced: number }> {
    return this.shutdown.close(options);
  }

  [INSPECT](): object {
    const { bound: address, connections, closing } = this;
    return shownAs("Listener", { address, connections, closing: closing.aborted });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }
}
