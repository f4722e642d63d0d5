// The last acknowledgement can arrive between two system calls, which no real socket does on demand.

import { expect, test } from "vitest";
import { FinalAck } from "../../core/connection/final_ack.ts";

test.for([[0, true], [5000, false]])(
  "a socket that closes while it is sampled, with %i bytes unacknowledged, is clean: %s",
  async ([left, clean]) => {
    let unackedBytes = 5000;
    const socket = {
      unackedBytes: () => unackedBytes,
      sample() {
        const sample = { unackedBytes, state: "CLOSE" };
        unackedBytes = left;
        return sample;
      },
    };
    const finalAck = new FinalAck({}, { socket, armSoon: () => false });
    expect(await new Promise((resolve) => finalAck.wait(resolve))).toBe(clean);
  },
);
