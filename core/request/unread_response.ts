import { Backoff } from "../base/backoff.ts";
import { now } from "../base/clock.ts";
import { ignore } from "../base/promises.ts";

/** A response that nobody has read may still be with middleware. After this long, it was dropped. */
export const LONGEST_HOLD = 2000;

/**
 * Some servers never look at a response whose client has left, and its source would run on. This
 * cancels its body, unless someone begins to read it in time. In that case it calls `taken`.
 */
export function cancelIfDropped(response: Response, reason: Error, taken = ignore): void {
  const droppedAt = now() + LONGEST_HOLD;
  const poll: Backoff = new Backoff(() => {
    if (response.bodyUsed) taken();
    else if (now() < droppedAt) poll.again();
    else response.body?.cancel(reason).catch(ignore);
  });
  poll.again();
}
