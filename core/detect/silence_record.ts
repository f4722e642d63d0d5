import type { TcpCounters } from "./kernel.ts";
import { retrySpan } from "./silence.ts";

/** On top of two round trips: a probe is answered at once, and data after a delayed ACK. */
const PROBE_MARGIN = 50;
const DATA_MARGIN = 200;
/** The kernel's clock and ours may disagree by a tick of the kernel's. */
const TICK = 12;
/** A thread can be descheduled between asking the kernel and reading the clock. */
const LOOK_MARGIN = 250;

/**
 * What successive looks at a socket prove of its present silence: when the peer was last heard, and
 * over what time it has been asked in vain. A question is a probe, or output sent or sent again.
 *
 * The kernel dates only some of these events. For a question that it does not date, each time here
 * is the bound that favours the peer.
 */
export class SilenceRecord {
  heardAt = -Infinity;
  /** The first unanswered question was asked no later than this. */
  firstAskedAt = Infinity;
  /** When the count of questions was last seen to grow. */
  countedAt = -Infinity;
  /** A question that has had time to be answered was asked no earlier than this. */
  #askedUntil = -Infinity;
  /** The same for the newest question, while its answer may still be on the way. */
  #pending: number | undefined;
  #lookedAt = -Infinity;
  #segmentsIn = -1;
  #questions = 0;

  /**
   * Takes in a look at the socket, and returns how long the peer has been silent. Looks are meant to
   * be at most `longestGap` apart.
   */
  update(tcp: TcpCounters, time: number, longestGap: number): number {
    if (tcp.segmentsIn !== this.#segmentsIn) {
      const datedAt = time - Math.min(tcp.sinceLastAckMs, tcp.sinceLastDataMs);
      if (datedAt >= this.#lookedAt - LOOK_MARGIN) {
        this.#heard(Math.max(datedAt, this.heardAt), tcp.retransmits);
      } else {
        // A repeated SYN-ACK, a duplicate or the peer's own probe is counted, but not dated. The peer
        // may have vanished just after the last look, so the budget has to run from there.
        this.#heard(Math.max(this.#lookedAt, time - longestGap), tcp.probes + tcp.retransmits);
      }
      this.#segmentsIn = tcp.segmentsIn;
    }
    this.#noteCounted(tcp, time);
    this.#noteSent(tcp, time);
    this.#lookedAt = time;
    return time - this.heardAt;
  }

  /** Whether the newest counted question may still be answered. */
  get awaitsAnswer(): boolean {
    return this.#pending !== undefined;
  }

  /** Whether output was sent in this silence, and has had time to be acknowledged. */
  isOutputIgnored(tcp: TcpCounters): boolean {
    return tcp.segmentsInFlight > 0 && this.#askedUntil > this.heardAt;
  }

  /** Whether the peer has failed to answer two questions that were at least `span` apart. */
  provesOutage(tcp: TcpCounters, span: number): boolean {
    if (this.#askedUntil - this.firstAskedAt >= span) return true;
    // Back-off tells when retrying began, unless some of it is older than this silence.
    const retried = retrySpan(tcp);
    return retried >= span && retried <= this.#askedUntil - this.heardAt + span / 8;
  }

  #heard(at: number, questions: number): void {
    this.heardAt = at;
    this.firstAskedAt = Infinity;
    this.countedAt = this.#askedUntil = -Infinity;
    this.#pending = undefined;
    this.#questions = questions;
  }

  #noteCounted(tcp: TcpCounters, time: number): void {
    if (this.#pending !== undefined && time - this.countedAt >= 2 * tcp.rttMs + PROBE_MARGIN) {
      this.#askedUntil = Math.max(this.#askedUntil, this.#pending);
      this.#pending = undefined;
    }
    const before = this.#questions;
    this.#questions = tcp.probes + tcp.retransmits;
    if (this.#questions <= before) return;
    this.firstAskedAt = Math.min(this.firstAskedAt, time);
    this.#pending = this.#lookedAt;
    this.countedAt = time;
  }

  #noteSent(tcp: TcpCounters, time: number): void {
    const sentAt = time - tcp.sinceLastSendMs;
    if (sentAt <= this.heardAt + TICK) return;
    const retryingSince = time - retrySpan(tcp);
    const first = retryingSince > this.heardAt ? Math.min(sentAt, retryingSince) : sentAt;
    this.firstAskedAt = Math.min(this.firstAskedAt, first);
    if (tcp.sinceLastSendMs < 2 * tcp.rttMs + DATA_MARGIN) return;
    this.#askedUntil = Math.max(this.#askedUntil, sentAt);
  }
}
