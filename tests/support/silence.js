import { release } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";

/** Its 25% allowance has to outlast the pauses of a loaded machine. */
export const PEER_TIMEOUT = 4000;

const [major, minor] = release().split(".").map(Number);
/** Whether the kernel can be kept from backing off its probes of a zero window. */
export const zeroWindowIsProbed = major > 6 || (major === 6 && minor >= 15);

/**
 * Call as the peer vanishes. The bound is a timer in the same event loop and not a stopwatch, so
 * that a pause of this whole process delays both alike.
 */
export async function reportedInTime(peer) {
  // After such a pause both are due at once, so the report gets one more turn.
  const late = sleep(PEER_TIMEOUT * 1.25).then(() => sleep(5, "too late"));
  expect(await Promise.race([peer.closed, late])).toEqual({
    reason: "timeout",
    detectedBy: "kernel",
  });
}
