/** How often a poller asks the kernel, in ms. It does not ask while no socket waits. */
export const POLL_INTERVAL = 10;

/** Tells of changes on sockets that the runtime is not reading. */
export interface Poller {
  /**
   * Calls back at a FIN and at an error, also one that has come already, and with `input` when
   * input is left unread. Gives a ticket.
   */
  add(fd: number, input: boolean, callback: () => void): number;
  remove(ticket: number): void;
  /**
   * A ticket that is not `wanted` may go unpolled. It misses nothing, and costs no system call when
   * it is wanted again.
   */
  want(ticket: number, wanted: boolean): void;
}
