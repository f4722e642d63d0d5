// Starts a standalone Next.js server, and checks both things that hangup/register does for it.

import assert from "node:assert/strict";
import http from "node:http";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { dropPorts } from "../../scripts/common/outages.js";
import { portOf } from "../../scripts/common/serving.js";
import { launch } from "../support/programs.js";

const PORT = 3000;
const BUDGET = 4000;
const scene = { defer: (cleanup) => process.on("exit", cleanup) };
const env = { PORT, HOSTNAME: "127.0.0.1", HANGUP_PEER_TIMEOUT: BUDGET };
const { printed, output } = launch(scene, [process.execPath, process.argv[2]], env);
const within = (ms, promise) =>
  Promise.race([promise, sleep(ms).then(() => assert.fail(JSON.stringify(output)))]);
await within(30_000, printed(/Ready/));

const upstream = await portOf(http.createServer((_req, res) => res.write("half of an answer")));
const answer = fetch(`http://127.0.0.1:${PORT}/?port=${upstream}`).then((it) => it.text());
await within(30_000, printed(/fetching/));
await dropPorts(upstream);
assert.equal(await within(1.25 * BUDGET, answer), "failed");

const client = net.connect(PORT, "127.0.0.1").on("error", () => {});
client.write(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 900000\r\n\r\n${"x".repeat(500_000)}`);
await within(30_000, printed(/working/));
client.end();
await within(10_000, printed(/aborted/));
assert.doesNotMatch(output.stderr, /Hangup/);
process.exit();
