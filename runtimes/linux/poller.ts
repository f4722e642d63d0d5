/** How often a poller asks the kernel, in ms. It does not ask while no socket waits. */
export const POLL_INTERVAL = 10;

/** A socket's place in a poller. */
export interface Ticket {
  /**
   * A ticket that is not `wanted` may go unpolled. It misses nothing, and costs no system call when
   * it is wanted again.
   */
  want(wanted: boolean): void;
  remove(): void;
}

/** Tells of changes on sockets that the runtime is not reading. */
export interface Poller {
  /**
   * Calls back at a FIN and at an error, also one that has come already, and with `input` when
   * input is left unread. The ticket starts as wanted. `undefined` if the kernel refuses.
   */
  add(fd: number, input: boolean, callback: () => void): Ticket | undefined;
}
