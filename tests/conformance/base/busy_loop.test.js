// Input that the event loop has had no chance to deliver is not taken for silence.

import { expect } from "vitest";
import { block, sleep, test } from "../../support/harness.js";
import { pairs, tcpPair } from "../../support/pairs.js";

/** Works for 3 ms in each turn, and leaves the event loop no time to sleep between them. */
async function work(turns) {
  for (let i = 0; i < turns; i++) {
    block(3);
    await new Promise((resolve) => setImmediate(resolve));
  }
}

const afterwards = { idle: () => sleep(50), busy: () => work(100) };

test.for(Object.keys(afterwards))(
  "an event loop that is blocked, and then %s, is not the peer's silence",
  async (state, { scene }) => {
    const connections = [];
    for (const { name, open } of pairs) {
      const { near, far } = await open(scene, { idleTimeout: 1000 });
      await far.chatter(10);
      await near.read();
      connections.push({ name, near });
    }
    await sleep(1);
    block(1200);
    await afterwards[state]();
    expect(connections.filter(({ near }) => near.closeInfo).map(({ name }) => name)).toEqual([]);
  },
);

test("probe() waits for a busy event loop to poll, without the kernel detector", async ({ scene }) => {
  const { near, far } = await tcpPair(scene, { kernel: false });
  await far.closeAfter(100);
  block(700);
  const [answer] = await Promise.all([near.probe(), work(100)]);
  expect(answer).toBe("closed");
});
