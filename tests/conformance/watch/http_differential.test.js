// The same applications are served with and without Hangup, and the wire shows no difference.

import fc from "fast-check";
import { afterAll, beforeAll, describe, expect } from "vitest";
import * as fetchApp from "../../support/fetch_app.js";
import { deno28, eventually, runtime, test } from "../../support/harness.js";
import * as nodeApp from "../../support/node_app.js";
import { KiB } from "../../../scripts/common/pattern.js";
import { start } from "../../support/programs.js";

const MODES = ["watch", "protect", "adopt"];

// With or without Hangup, Deno 2.8 never answers the first two, and ends the third only when a
// collection happens to free its stream.
const unanswered = deno28 ? ["no response", "used response", "stream of strings"] : [];
const bodies = Object.fromEntries(
  Object.entries(fetchApp.bodies).filter(([name]) => !unanswered.includes(name)),
);

const hosts = [
  { host: "node:http", ...nodeApp },
  { host: "fetch", ...fetchApp, bodies },
  ...runtime === "bun" ? [{ host: "routes", ...fetchApp }] : [],
];

const asks = [
  {},
  { method: "HEAD" },
  { headers: { range: "bytes=5-20" } },
  { headers: { "accept-encoding": "gzip" } },
  { headers: { "accept-encoding": "br", connection: "close" } },
  { version: "1.0" },
];

const FORM = { "content-type": "application/x-www-form-urlencoded" };
const uploads = [
  { body: '{"a":1}', headers: FORM },
  { body: '{"a":1}', headers: FORM, chunked: true },
  { body: "" },
  { body: 100 * KiB },
].map((upload) => ({ method: "POST", ...upload }));

const WAITS = ["", "yes"];
const withQuery = (request, query) => ({ ...request, path: `/?${new URLSearchParams(query)}` });

const processes = {};
const cleanups = [];

beforeAll(() =>
  Promise.all(["bare", ...MODES].map(async (mode) => {
    const program = start(
      { defer: (end) => cleanups.push(end) },
      "tests/programs/twin_servers.js",
      [mode],
    );
    processes[mode] = { ...program, ports: JSON.parse((await program.printed(/{.*}/))[0]) };
  }))
);
afterAll(() => cleanups.forEach((cleanup) => cleanup()));

describe.concurrent.for(hosts)("$host", ({ host, bodies, uses }) => {
  async function isUnchanged(scene, requests) {
    const far = scene.peer();
    // Only a node:http server can be adopted.
    const modes = MODES.filter((mode) =>
      mode !== "adopt" || host === "node:http" || runtime === "node"
    );
    const [bare, ...others] = await Promise.all(["bare", ...modes].map(async (mode) => {
      const answers = await far.exchanges(processes[mode].ports[host], requests);
      return answers.map((answer, i) => ({ request: requests[i], ...answer }));
    }));
    for (const [i, answers] of others.entries()) expect(answers, modes[i]).toEqual(bare);
    expect(bare.some(({ head }) => head[0].startsWith("HTTP/"))).toBe(true);
  }

  test.for(Object.keys(bodies))(
    "a response with %s",
    (body, { scene }) =>
      isUnchanged(
        scene,
        asks.flatMap((ask) => WAITS.map((wait) => withQuery(ask, { body, wait }))),
      ),
  );

  test.for(Object.keys(uses))(
    "a request used by %s",
    (use, { scene }) =>
      isUnchanged(
        scene,
        uploads.flatMap((upload) => WAITS.map((wait) => withQuery(upload, { use, wait }))),
      ),
  );

  test.for([1, 2, 3])("a mix of these, from seed %i", (seed, { scene }) => {
    const oneOf = (values) => fc.constantFrom(...values);
    const query = fc.record({
      body: oneOf(Object.keys(bodies)),
      use: oneOf(Object.keys(uses).filter((use) => use !== "flags")),
      wait: oneOf(WAITS),
      status: oneOf([200, 201, 206, 404]),
    });
    const mixes = fc.sample(fc.tuple(oneOf(asks), oneOf(uploads), query), { seed, numRuns: 20 });
    return isUnchanged(
      scene,
      mixes.map(([ask, upload, query]) => {
        const headers = { ...ask.headers, ...upload.headers };
        // HTTP/1.0 has no chunks.
        return withQuery(
          { ...ask, ...upload, headers, chunked: upload.chunked && !ask.version },
          query,
        );
      }),
    );
  });
});

test("every watch has ended", async () => {
  const open = async () =>
    await (await fetch(`http://127.0.0.1:${processes.watch.ports.open}`)).json();
  await eventually(async () => (await open()).length === 0, 5000).catch(() => {});
  expect(await open()).toEqual([]);
});

test.for(MODES)("%s adds no line to the log", (mode) => {
  const messages = ({ output }) =>
    (output.stdout + output.stderr).match(
      /^(\w*(Error|Warning|error)|Un\w+|Hangup|Deno\.serve)\b.*/gm,
    ) ?? [];
  const known = new Set(messages(processes.bare));
  expect([...new Set(messages(processes[mode]))].filter((line) => !known.has(line))).toEqual([]);
});
