// Elimination on a Unix socket, when the server has closed a request's socket without a word. The
// order of looks and closes cannot be forced on real sockets, so the kernel's answers are scripted.

import { describe, expect } from "vitest";
import { UnixClients } from "../../../core/request/unix_clients.ts";
import { deferred, test } from "../../support/harness.js";

/**
 * Each step is one look, and the last is repeated. It lists the open sockets, with `!` after one that
 * has hung up. `+A` begins to follow request A before that look. Gives the requests that were reported.
 */
async function reported(path, steps) {
  const looks = [...steps, ...Array(4).fill(steps.at(-1).replace(/\+\w /g, ""))];
  const [left, stops, over] = [[], [], deferred()];
  const change = (step) => {
    for (const [, name] of step.matchAll(/\+(\w)/g)) {
      stops.push(UnixClients.follow(path, kernel, () => left.push(name)));
    }
  };
  const kernel = {
    acceptedOn() {
      const open = [...(looks.shift() ?? "").matchAll(/(\d)(!?)/g)];
      queueMicrotask(() => {
        if (looks.length === 0 || left.length === stops.length) over.resolve();
        else change(looks[0]);
      });
      return new Map(open.map(([, id, hungUp]) => [Number(id), hungUp === "!"]));
    },
  };
  change(looks[0]);
  await over.promise;
  for (const stop of stops) stop();
  return left.join("");
}

// In each of these, A's socket has been closed, and B is a live request on socket 1.
const SPARED = {
  "A's socket closes after its first look": ["+A 0 1", "1", "1", "+B 1 2!"],
  "a later request is on the socket that is left for B": ["+A 1", "1", "+B +C 1 2", "1 2!"],
  "a request that was reported still holds its socket": [
    "+C 2",
    "2",
    "+A 1 2",
    "1 2!",
    "1 2!",
    "+B 1 2!",
  ],
};

describe.concurrent("on a Unix socket", () => {
  test.for(Object.keys(SPARED))("a live request is spared when %s", async (name) => {
    expect(await reported(name, SPARED[name])).not.toContain("B");
  });

  test("a request is reported while an older and a newer one are alive", async () => {
    expect(await reported("three", ["+A 1", "+B 1 2", "+C 1 2 3", "1 2! 3"])).toBe("B");
  });

  test("a request is reported once the other sockets that it could be on have closed", async () => {
    expect(await reported("closed", ["+A 1 2", "1! 2", "1!"])).toBe("A");
  });
});
