// The state machine under every order of events, over a transport that the test plays.

import fc from "fast-check";
import { expect, test } from "vitest";
// The machine publishes its ending, on the channels that this gives the core.
import "../../runtimes/current.ts";
import { closeInfo } from "../../core/peer/close_info.ts";
import { ConnectionMachine } from "../../core/connection/connection_machine.ts";
import { readSettings, USES } from "../../core/peer/settings.ts";
import { digest, pattern } from "../../scripts/common/pattern.js";

/** Holds input while paused, as a kernel does, and finishes a write only when told to. */
class ScriptedTransport {
  wire = [];
  delivered = [];
  sent = [];
  releases = 0;
  finSent = false;
  misuse = [];
  instant = true;
  #paused = false;
  #busy = false;

  start(events) {
    this.events = events;
  }
  socketName() {}
  pause() {
    this.#paused = true;
  }
  resume() {
    this.#paused = false;
    this.flow();
  }
  flow() {
    while (!this.#paused && this.releases === 0 && this.wire.length > 0) {
      const next = this.wire.shift();
      if (next === "fin") this.events.inputEnded();
      else if (next === "rst") this.events.inputEnded(closeInfo("reset", "read"));
      else this.delivered.push(next), this.events.received(next);
    }
  }
  write(data) {
    this.sent.push(data);
    return this.#begin();
  }
  shutdown() {
    const done = this.#begin();
    this.finSent = true;
    return done;
  }
  #begin() {
    if (this.#busy || this.finSent || this.releases > 0) this.misuse.push(new Error().stack);
    this.#busy = !this.instant;
    return this.instant;
  }
  drain() {
    if (!this.#busy) return;
    this.#busy = false;
    this.events.written();
  }
  release() {
    this.releases++;
  }
}

const size = fc.oneof(fc.integer({ min: 1, max: 40 }), fc.integer({ min: 1, max: 600_000 }));
const often = (...names) => ({ weight: 6, arbitrary: fc.tuple(fc.constantFrom(...names), size) });
const step = fc.oneof(
  often("data", "read", "write"),
  often("data", "read", "abortedRead", "write", "drain", "toggle", "turn"),
  fc.tuple(fc.constantFrom("fin", "finSeen", "closeWrite", "close")),
  fc.tuple(fc.constantFrom("fin", "rst", "writeFails", "abort")),
);
const scenario = fc.record({
  allowHalfOpen: fc.boolean(),
  readAhead: fc.constantFrom(0, 50, 1 << 20),
  onClose: fc.constantFrom("turn", "close", "abort", "write", "read"),
  steps: fc.array(step, { maxLength: 40, size: "max" }),
});

const bytes = pattern(1_200_000);
const turn = async () => {
  for (let i = 0; i < 5; i++) await undefined;
};
const join = (chunks) => Buffer.concat(chunks);

async function play({ allowHalfOpen, readAhead, onClose, steps }) {
  const transport = new ScriptedTransport();
  const settings = readSettings(
    "test",
    { allowHalfOpen, readAhead, kernel: false },
    USES.connection,
  );
  const connection = new ConnectionMachine(transport, settings, () => undefined).start();
  const log = { closes: [], offered: [], reads: [], writes: [], pending: 0, end: undefined };
  // The entry comes first, since a call can run the close listener, which makes more.
  const track = (call, list = [], entry = {}) => {
    list.push(entry);
    log.pending++;
    call().then((value) => entry.value = value, (error) => entry.error = error)
      .then(() => log.pending--);
    return entry;
  };
  let cursor = 0;
  const fresh = (length) => bytes.subarray(++cursor, cursor + length);
  const arrive = (what) => {
    if (log.end !== undefined) return;
    if (typeof what === "string") log.end = what;
    else log.offered.push(what);
    transport.wire.push(what);
    transport.flow();
  };
  const actions = {
    data: (length) => arrive(fresh(length)),
    fin: () => arrive("fin"),
    rst: () => arrive("rst"),
    finSeen() {
      arrive("fin");
      if (log.end === "fin") connection.peerFinished("kernel");
    },
    writeFails() {
      connection.writeFailed(closeInfo("reset", "write"));
      // The write has taken the socket's error, so reading comes to a false end.
      if (log.end === undefined) arrive("fin"), log.end = "rst";
    },
    read: () => track(() => connection.read(), log.reads),
    abortedRead() {
      const controller = new AbortController();
      track(() => connection.read({ signal: controller.signal }), log.reads);
      controller.abort();
    },
    write(length = 1) {
      const data = fresh(length);
      track(() => connection.write(data), log.writes, { data });
    },
    drain: () => transport.drain(),
    toggle: () => transport.instant = !transport.instant,
    closeWrite: () => track(() => connection.closeWrite()),
    close: () => track(() => connection.close()),
    abort: () => connection.abort(),
    turn,
  };
  connection.onClose((info) => (log.closes.push(info), actions[onClose]()));
  for (const [name, length] of steps) {
    const result = actions[name](length);
    if (name === "turn") await result;
  }

  // The peer finishes and takes what is left, and the application reads on and closes.
  transport.instant = true;
  actions.drain();
  actions.fin();
  for (let i = 0; i <= steps.length; i++) actions.read();
  log.result = actions.close();
  await turn();
  return { transport, connection, log };
}

test("any order of events ends once, with no byte lost and nothing left pending", async () => {
  const holds = async (given) => {
    const { transport, connection, log } = await play(given);
    expect(log.closes).toEqual([connection.closeInfo]);
    expect([log.pending, transport.releases, transport.misuse]).toEqual([0, 1, []]);

    // All that was delivered is read, unless close() discarded the rest. Then the reads say so.
    const read = join(log.reads.flatMap(({ value }) => value ?? []));
    const last = log.reads.at(-1);
    const delivered = join(transport.delivered);
    const discarded = last.error?.info.reason === "local";
    expect(digest(read)).toBe(digest(discarded ? delivered.subarray(0, read.length) : delivered));
    if (last.value === null) {
      expect([log.end, read.length]).toEqual(["fin", join(log.offered).length]);
    }

    // The writes that succeeded come first, and went out whole and in order.
    const succeeded = log.writes.filter(({ error }) => error === undefined);
    expect(log.writes.findIndex(({ error }) => error)).toBeOneOf([-1, succeeded.length]);
    const sent = join(transport.sent);
    const asked = join(log.writes.map(({ data }) => data));
    expect(digest(sent)).toBe(digest(asked.subarray(0, sent.length)));
    const confirmed = join(succeeded.map(({ data }) => data)).length;
    expect(sent.length).toBeGreaterThanOrEqual(confirmed);
    if (log.result.value.clean) expect([sent.length, transport.finSent]).toEqual([confirmed, true]);
  };
  const seed = Number(process.env.HANGUP_SEED ?? 1);
  await fc.assert(fc.asyncProperty(scenario, holds), { seed, numRuns: 2000 });
}, 300_000);
