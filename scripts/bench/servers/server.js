// One contender, in the runtime under test.

import { stopWrapping, takeLongest } from "./turn_meter.js";
import { setTimeout as sleep } from "node:timers/promises";
import { capabilities } from "hangup";
import { offer } from "../../common/remote.js";
import { httpServers } from "./http_servers.js";
import { monotonic } from "../clocks.js";
import { protection, tcpServers } from "./tcp_servers.js";

stopWrapping();

let departures = 0;
/** @type {number[] | undefined} */
let times;

function left() {
  departures++;
  times?.push(monotonic());
}

await offer({
  /** @type {(contender: string, job: string) => unknown} */
  start(contender, job) {
    if (contender.startsWith("Hangup") && !capabilities().kernel) {
      throw new Error(capabilities().whyNot);
    }
    return (tcpServers[contender] ?? httpServers[contender])(job, left);
  },
  /** In µs, over all threads. */
  cpu() {
    const { user, system } = process.cpuUsage();
    return user + system;
  },
  /** @param {boolean} collected */
  async memory(collected) {
    for (let i = 0; collected && i < 3; i++) await sleep(100).then(() => gc?.());
    return process.memoryUsage().rss;
  },
  /**
   * Waits until `count` more peers have been reported.
   * @param {number} count
   */
  async departed(count) {
    for (let i = 0; i < 3000 && departures < count; i++) await sleep(10);
    if (departures < count) throw new Error(`Only ${departures} of ${count} were reported`);
    departures -= count;
  },
  protection: () => ({ sockets: protection?.sockets, longest: takeLongest() }),
  /** The times of the reports since the last call, which starts the recording. */
  takeTimes: () => (times ??= []).splice(0),
});
