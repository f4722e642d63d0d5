// Runs a program of examples/freeing/ beside a copy without the recipe, and sends both a crowd of
// clients that leave.

import {
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { expect, vi } from "vitest";
import { KiB } from "../../scripts/common/pattern.js";
import { node, root, runtimes } from "../../scripts/common/toolchain.js";
import { eventually, QUIET, runtime, sleep } from "./harness.js";
import { LOOPBACK } from "./pairs.js";
import { curl, launch, start } from "./programs.js";
import { PEER_TIMEOUT } from "./silence.js";

export const CLIENTS = 200;
const BATCH = 20;

/** A watchdog for a case with hundreds of clients, on a loaded machine. */
export const CROWDED = { timeout: 120_000 };

/** The examples' limits, made short. */
export const SHORT = { PEER_TIMEOUT, SEND_TIMEOUT: PEER_TIMEOUT, IDLE_TIMEOUT: PEER_TIMEOUT };

/** An edit that leaves a program with a watch that never sees or does anything. */
export const WITHOUT_HANGUP = [
  'import { watch } from "hangup";',
  "const watch = () => ({ signal: new AbortController().signal, onClose() {} });",
];

/** The command for an example, or for a copy of it with each `[from, to]` of `edits` made. */
export async function commandFor(scene, name, edits = []) {
  const file = join(root, "examples/freeing", name);
  // Node 20 cannot run TypeScript by itself.
  const loader = runtime === "node" ? ["--import", "tsx"] : [];
  if (edits.length === 0) return [...runtimes[runtime], ...loader, file];
  let source = readFileSync(file, "utf8");
  for (const [from, to] of edits) {
    expect(source).toContain(from);
    source = source.replace(from, to);
  }
  // Starting tsx for each copy would cost more than its clients do.
  if (runtime === "node") {
    source = (await (await import("esbuild")).transform(source, { loader: "ts" })).code;
  }
  const copy = scene.path(runtime === "node" ? "copy.js" : "copy.ts");
  for (const shared of ["node_modules", "package.json", "dist"]) {
    symlinkSync(join(root, shared), join(dirname(copy), shared));
  }
  writeFileSync(copy, source);
  return [...runtimes[runtime], copy];
}

/** Waits until an assertion holds, and otherwise fails with its last complaint. */
export const settles = (assertion) => vi.waitFor(assertion, { timeout: 25_000, interval: 200 });

export function newFolder(scene) {
  const folder = scene.path("files");
  mkdirSync(folder);
  return folder;
}

function linksOf(pid) {
  return readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      // It was closed after the listing.
      return [];
    }
  });
}

/** Leaves out Unix sockets, pipes and the like, which runtimes open for themselves at any time. */
function descriptorsOf(pid, folder) {
  const links = linksOf(pid);
  const rows = readFileSync(`/proc/${pid}/net/unix`, "utf8").split("\n");
  const unix = new Set(rows.map((row) => `socket:[${row.split(/\s+/)[6]}]`));
  // One that closed before the table was read is not in it, whatever its kind.
  const stillOpen = new Set(linksOf(pid));
  const sockets =
    links.filter((link) => link.startsWith("socket:") && !unix.has(link) && stillOpen.has(link))
      .length;
  if (folder === undefined) return { sockets };
  return { sockets, openFiles: links.filter((link) => link.startsWith(folder)).length };
}

/** Starts a server. `held()` counts its descriptors, along with what `count` gives. */
export async function startRecipe(scene, name, { env = {}, edits, count = () => ({}) }) {
  scene.needsKernel();
  scene.needsIsolation();
  const program = launch(scene, await commandFor(scene, name, edits), { PORT: "0", ...env });
  const port = Number((await program.printed(/Listening on[^]*?port: (\d+)/))[1]);
  const held = async () => ({ ...descriptorsOf(program.child.pid, env.FOLDER), ...await count() });
  const first = await held();
  return {
    output: program.output,
    address: { ...LOOPBACK, port },
    held,
    /** A client that stays. Gives the body, and fails unless that came whole with a 200. */
    async ask(path, args = []) {
      const file = scene.path("answer");
      const url = `http://127.0.0.1:${port}${path}`;
      expect((await curl(scene, ["--fail", "-o", file, ...args, url]).finished).code).toBe(0);
      return readFileSync(file);
    },
    async isBackAtFirstCount() {
      await settles(async () => expect(await held()).toEqual(first));
      // Deno and later versions of Node warn of an API that http-proxy uses.
      expect(program.output.stderr.replace(/.*(DeprecationWarning|trace-deprecation).*\n/g, ""))
        .toBe("");
    },
    /** The names of the counts that stay above their first value. */
    async leaks() {
      await sleep(QUIET);
      const now = await held();
      return Object.keys(now).filter((kind) => now[kind] > first[kind]);
    },
  };
}

export async function startUpstream(scene) {
  const program = start(scene, "tests/programs/scripted_upstream.js", [], { command: [node] });
  const port = Number((await program.printed(/port (\d+)\n.*\n/))[1]);
  const counts = () => JSON.parse(program.output.stdout.slice(-100).split("\n").at(-2));
  return {
    port,
    url: `http://127.0.0.1:${port}`,
    count: () => ({ upstreamRequests: counts().open }),
    hasSeen: (requests) => eventually(() => counts().seen >= requests),
    /** Ends each request whose path names a way to die. */
    die: () => program.child.stdin.write("die\n"),
  };
}

export const get = (path) => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`;

export const post = (path, length, headers = "") =>
  `POST ${path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${length}\r\n${headers}\r\n`;

// How far a client gets before it leaves.

export const asks = (path) => (far) => far.send(get(path));

/** It reads the start of the answer, and no more. */
export const reads = (path) => (far) =>
  Promise.all([far.leaveAfter("200 OK", "stall"), far.send(get(path))]);

/** It sends more of a body than a runtime buffers, once the handler has been called. */
export const uploads = (path) => async (far) => {
  await far.send(post(path, 1024 * KiB, "Expect: 100-continue\r\n"));
  await far.leaveAfter("100 Continue", "stall");
  await far.send(200 * KiB);
};

/**
 * `CLIENTS` pairs of how far a client gets and the far end's verb by which it leaves. Each of
 * `costly` is used three times, at the end, since those wait for a timeout.
 */
export function mix(cheap, costly) {
  const last = [...costly, ...costly, ...costly];
  const first = Array.from({ length: CLIENTS - last.length }, (_, i) => cheap[i % cheap.length]);
  return [...first, ...last];
}

/** Each way to begin, followed by a FIN and by an RST. */
export const finOrReset = (...begins) =>
  begins.flatMap((begin) => [[begin, "halfClose"], [begin, "reset"]]);

/** In batches. `isBusy(clientsSoFar)` waits until the server holds what it may leak. */
export async function sendCrowd(scene, { address, isBusy }, ways) {
  for (let i = 0; i < ways.length; i += BATCH) {
    const batch = ways.slice(i, i + BATCH);
    const clients = await Promise.all(batch.map(async ([begin]) => {
      const far = await scene.client(address);
      await begin(far);
      return far;
    }));
    await isBusy?.(i + batch.length);
    await Promise.all(clients.map((far, j) => far[batch[j][1]]()));
  }
}

/**
 * Checks that the recipe frees everything, and serves a client that `stays` during and after the
 * crowd. Gives what the program leaks without it. `begin(edits)` starts either.
 */
export async function leaksWithoutRecipe(scene, { begin, ways, stays }) {
  const [recipe, bare] = await Promise.all([begin([]), begin([WITHOUT_HANGUP])]);
  // The bare program goes first, so that it has had longer to recover.
  await sendCrowd(scene, bare, ways);
  await Promise.all([sendCrowd(scene, recipe, ways), stays(recipe)]);
  await recipe.isBackAtFirstCount();
  await stays(recipe);
  await recipe.isBackAtFirstCount();
  return await bare.leaks();
}
