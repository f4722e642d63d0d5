import { systemError } from "../peer/close_info.ts";
import type { Connection } from "../connection/connection.ts";
import { ConnectionMachine } from "../connection/connection_machine.ts";
import { Deadline } from "../base/deadline.ts";
import type { KernelLoader } from "../detect/kernel.ts";
import type { Settings } from "../peer/settings.ts";
import { followSignal } from "../base/shared_signal.ts";
import type { Transport } from "../connection/transport.ts";

/** What a runtime is given while it connects. */
export interface Attempt {
  /** Aborts when the attempt has failed or been given up. */
  readonly signal: AbortSignal;
  /** Hands over a socket whose TLS handshake is under way, to be cut if the attempt fails. */
  handshaking(transport: Transport): void;
}

/**
 * Runs one attempt to connect, within `peerTimeout` and until `signal` aborts. The attempt is
 * asked to give up through its own signal, but is not trusted to: some runtimes cannot.
 */
export function dial(
  attempt: (attempt: Attempt) => Promise<Transport>,
  settings: Settings,
  loadKernel: KernelLoader,
): Promise<Connection> {
  const { signal, peerTimeout } = settings;
  const discard = (transport: Transport): void =>
    new ConnectionMachine(transport, { ...settings, internal: true }, loadKernel).abort();
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abandoned = new AbortController();
    let held: Transport | undefined;
    const hold = (transport: Transport): void => {
      if (transport !== held && abandoned.signal.aborted) discard(transport);
      held = transport;
    };
    const stopWaiting = (): void => {
      deadline.cancel();
      unfollow?.();
    };
    const fail = (error: unknown): void => {
      if (abandoned.signal.aborted) return;
      stopWaiting();
      reject(error);
      abandoned.abort();
      if (held !== undefined) discard(held);
    };
    const deadline = Deadline.after(
      peerTimeout,
      () => fail(systemError("ETIMEDOUT", `no answer within "peerTimeout", ${peerTimeout} ms`)),
    );
    const unfollow = signal && followSignal(signal, () => fail(signal.reason));
    attempt({ signal: abandoned.signal, handshaking: hold }).then((transport) => {
      stopWaiting();
      hold(transport);
      if (abandoned.signal.aborted) return;
      resolve(new ConnectionMachine(transport, settings, loadKernel).start());
    }, fail);
  });
}
