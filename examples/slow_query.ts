// Stands in for costly work that takes a signal. The HTTP examples share it.

import { setTimeout as sleep } from "node:timers/promises";

/** Takes `ms` (at most a minute) to answer, and rejects when `signal` aborts. */
export async function slowQuery({ ms }: { ms: number }, signal: AbortSignal): Promise<object> {
  console.log("Query started");
  try {
    return await sleep(Math.min(ms, 60_000), { rows: 3 }, { signal });
  } catch (error) {
    console.log(`Query cancelled: ${signal.reason.info.reason}`);
    throw error;
  }
}
