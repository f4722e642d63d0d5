// A Node program that plays generated exchanges against one runtime's servers, and judges them.
//
//   judge.js '{ "runtime", "folder", "seed", "rounds": [{ "count", "hidden", "only"? }] }'
//
// Each round has a server of its own, and prints one line of JSON.

import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "./client.js";
import { generate } from "./generate.js";
import { RemoteServer } from "./remote.js";
import { isExpectedLog, rulings } from "./rules.js";
import { PATIENCE, within } from "./waiting.js";

const AT_ONCE = 32;
const EXAMPLES = 3;
/** A round stops at this many, since a failing exchange can be slow. */
const MOST_FAULTS = 1000;

const { runtime, folder, seed, rounds } = JSON.parse(process.argv[2]);

/** Resolves when it is time for the client to leave, or, if it stays, when it has all it will get. */
async function moment({ leave }, client, part) {
  const when = leave?.when ?? "last byte";
  await client.when("sent");
  if (when === "begun") await part.when("begun");
  else if (leave?.tastes) await client.when("tasted");
  else if (when === "unread") await part.when("answered");
  else if (when === "just after") await client.when("last byte").then(() => sleep(1));
  // A compressor may keep back the first byte for as long as the last is held.
  else if (when === "first byte") await within(300, client.when(when));
  else if (when === "last byte") await client.when(when);
  else if (when > 0) await sleep(when);
}

async function play(server, exchange) {
  const part = server.converse();
  const client = new Client(
    server.addresses[exchange.server][exchange.transport],
    part.id,
    exchange,
  );
  if (exchange.fails === "midway") client.when("first byte").then(() => part.tell("heard"));
  await within(PATIENCE, Promise.race([moment(exchange, client, part), client.when("over")]));
  if (exchange.leave) {
    await client.leave(exchange.leave.how);
    part.tell("left");
  }
  const report = await part.ask("report");
  client.dispose();
  return { answer: exchange.leave ? { whole: client.whole } : client.answer(), report };
}

const bare = await RemoteServer.start(runtime, [folder, "bare"]);
const bareOutcomes = new Map();

function playBare(exchange) {
  const key = JSON.stringify({ ...exchange, earlySignal: undefined });
  if (!bareOutcomes.has(key)) bareOutcomes.set(key, play(bare, exchange));
  return bareOutcomes.get(key);
}

async function playRound({ count, hidden, only }) {
  const server = await RemoteServer.start(runtime, [folder, "watched", ...hidden]);
  const result = { played: 0, judged: {}, faults: {} };
  let faultCount = 0;
  const fault = (kind, example) => {
    const group = result.faults[kind] ??= { count: 0, examples: [] };
    if (group.count++ < EXAMPLES) group.examples.push(example);
    faultCount++;
  };

  const exchanges = only ? Array(count).fill(only).values() : generate(bare.menu, seed, count);
  await Promise.all(Array.from({ length: AT_ONCE }, async () => {
    for (const exchange of exchanges) {
      if (faultCount >= MOST_FAULTS) break;
      const [outcome, expected] = await Promise.all([
        play(server, exchange),
        exchange.leave ? undefined : playBare(exchange),
      ]);
      result.played++;
      for (const [rule, holds] of rulings({ ...exchange, runtime }, outcome, expected)) {
        result.judged[rule] = (result.judged[rule] ?? 0) + 1;
        if (!holds) fault(`${exchange.server}: ${rule}`, { exchange, ...outcome, bare: expected });
      }
    }
  }));

  for (const exchange of await server.converse().ask("audit")) {
    fault(`${exchange.server}: the watch ends`, { exchange });
  }
  await server.stop();
  for (const { kind, exchange } of server.faults) {
    fault(`${exchange.server}: ${kind}`, { exchange });
  }
  for (const line of server.logged) {
    if (!isExpectedLog(line, bare.logged)) fault(`nothing more is logged: ${line}`, { line });
  }
  return result;
}

for (const [round, plan] of rounds.entries()) {
  console.log(JSON.stringify({ round, ...await playRound(plan) }));
}
await bare.stop();
