// A program that plays the server's part in exchanges, on every host, and reports on each.
//
//   server.js FOLDER bare
//   server.js FOLDER watched [HIDDEN FIELD...]
//
// A request describes its own exchange. The control channel is lines of JSON on stdin and stdout.

import { createServer } from "node:http";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { Hono } from "hono";
import { portOf } from "../../../scripts/common/serving.js";
import { root, thisRuntime } from "../../../scripts/common/toolchain.js";
import { fetchBodies, nodeBodies, onDeno28 } from "./bodies.js";
import { FIELDS } from "./hidden.js";
import { HOSTS } from "./hosts.js";
import { fetchMiddleware, isSeenAlike, nodeMiddleware } from "./middleware.js";
import { Events, PATIENCE, polled, settle, within } from "./waiting.js";

/** Well under the 30 ms for which a young request may be left unwatched. */
const SETTLING = 9;
/** How long a request whose client left at once may take to reach its handler, if it ever does. */
const ARRIVAL = 90;

const [folder, mode, ...hidden] = process.argv.slice(2);
for (const name of hidden) FIELDS[name]();
const library = process.env.HANGUP_UNDER_TEST ??
  (thisRuntime === "node" ? "dist/mod.js" : "mod.ts");
const hangup = mode === "bare" ? undefined : await import(pathToFileURL(resolve(root, library)));

const send = (message) => process.stdout.write(`${JSON.stringify(message)}\n`);

const log = (first) => process.stderr.write(`${String(first).trim().split("\n")[0]}\n`);
for (const level of ["log", "info", "warn", "error"]) console[level] = log;
process.on("unhandledRejection", (error) => log(`Unhandled ${error}`));
process.on("uncaughtException", (error) => log(`Uncaught ${error}`));

/** By id, the parts that have not been reported. */
const parts = new Map();
/** The parts whose watches have not ended. */
const open = new Set();

/** This side of one exchange. */
class Part extends Events {
  seen = {};
  ends = 0;

  static of(id) {
    if (!parts.has(id)) parts.set(id, Object.assign(new Part(), { id }));
    return parts.get(id);
  }

  static describedBy(header) {
    const { id, ...exchange } = JSON.parse(header);
    return Object.assign(Part.of(id), { exchange });
  }

  get options() {
    const { options } = this.exchange;
    return options?.asHandler ? undefined : options;
  }

  /** Follows the watch. A signal is made on demand, so it is not always asked for at once. */
  begin(target, signalOf) {
    this.begun = true;
    this.fire("begun");
    if (this.exchange.leave?.when === "begun") send({ id: this.id, event: "begun" });
    if (hangup === undefined) return this.fire("ended");
    const watch = this.watch = hangup.watch(target, this.options);
    const early = this.exchange.earlySignal ? signalOf(watch) : undefined;
    this.signal = () => early ?? signalOf(watch);
    open.add(this);
    watch.onClose(() => {
      if (++this.ends > 1) this.#complain("the watch ends twice");
      open.delete(this);
      this.fire("ended");
    });
  }

  #complain(kind) {
    send({ event: "fault", kind, exchange: this.exchange });
  }

  async #holdBack() {
    await this.when("left");
    if (!this.exchange.leave.patient) return await polled().then(() => settle(SETTLING));
    this.waitedInVain = !await within(PATIENCE / 2, this.when("ended"));
  }

  cue = () => {
    if (this.exchange.fails) return Promise.race([this.when("heard"), this.when("left")]);
    return this.exchange.leave?.hold === "last chunk" ? this.#holdBack() : sleep(2);
  };

  /** Does what comes before the answer, and then calls `answer`: at once, if nothing does. */
  handle(read, answer) {
    const { upload, delay, leave } = this.exchange;
    const reads = upload !== undefined && upload.use !== "unread";
    const finish = () => {
      if (leave?.when === "unread") setTimeout(send, 1, { id: this.id, event: "answered" });
      return answer();
    };
    if (!reads && delay === 0 && leave?.hold !== "answer") return finish();
    return (async () => {
      if (reads) this.received = await read();
      if (delay > 0) await sleep(delay);
      if (leave?.hold === "answer") await this.#holdBack();
      return finish();
    })();
  }

  get headers() {
    const { type, length } = this.exchange;
    const all = { "content-type": type, "content-length": length, "x-received": this.received };
    return Object.entries(all).filter(([, value]) => value !== undefined);
  }

  async report() {
    if (!this.begun) await Promise.race([this.when("begun"), settle(ARRIVAL)]);
    if (!this.begun) return { unheard: true };
    await within(PATIENCE, this.when("ended"));
    const compared = isSeenAlike(this.exchange);
    if (compared) await settle(90);
    this.fire("left");
    parts.delete(this.id);
    const seen = compared ? Object.entries(this.seen).sort().join(" ") : undefined;
    if (hangup === undefined) return { seen };
    const { reason, detectedBy } = this.watch.closeInfo ?? {};
    const signal = this.signal();
    if (reason === undefined) open.delete(this);
    else signal.addEventListener("abort", () => this.#complain("the signal aborts after the end"));
    const { waitedInVain } = this;
    // HTTP/2 ends a response that has no body by itself, so that one has got out.
    const owed = this.source && !(this.exchange.h2 && this.exchange.bodiless);
    if (owed && reason !== undefined && !await within(PATIENCE, this.when("freed"))) {
      this.#complain("a piped source is not freed");
    }
    const { degraded } = hangup.capabilities();
    if (degraded && hidden.length === 0) this.#complain(`${degraded[0].feature} is degraded`);
    return { reason, detectedBy, aborted: signal.aborted, waitedInVain, seen, degraded };
  }
}

const upstreamPort = await portOf(createServer({ keepAliveTimeout: 0 }, (req, res) => {
  const { cue } = parts.get(Number(req.url.slice(1))) ?? { cue() {} };
  nodeBodies.writes.make({ res, cue });
}));

const middlewareAt = (where, { exchange: { middleware } }, all) =>
  middleware?.where === where ? all[middleware.does] : undefined;

function nodeHandler(req, res) {
  const part = Part.describedBy(req.headers["x-exchange"]);
  const { body, status, statusText } = part.exchange;
  const context = { res, seen: part.seen, cue: part.cue };
  context.noteSource = (source) => {
    source.on("close", () => part.fire("freed"));
    return part.source = source;
  };
  middlewareAt("outside", part, nodeMiddleware)?.(context);
  if (part.exchange.options?.asHandler && hangup) {
    hangup.watchHandler(() => part.begin(req, () => req.signal))(req, res);
  } else part.begin(res, (watch) => watch.signal);
  middlewareAt("inside", part, nodeMiddleware)?.(context);
  const read = () =>
    new Promise((resolve) => {
      let size = 0;
      req.on("data", (chunk) => size += chunk.length);
      for (const event of ["end", "close", "error"]) req.on(event, () => resolve(size));
    });
  part.handle(read, () => {
    res.statusCode = status;
    if (statusText) res.statusMessage = statusText;
    for (const [name, value] of part.headers) res.setHeader(name, value);
    return nodeBodies[body].make(context);
  });
}

const partOf = (request) => Part.describedBy(request.headers.get("x-exchange"));

const watched = (app) => hangup?.watchHandler(app) ?? app;
const declining = watched((request, _info) => {
  const body = partOf(request).id % 2 ? "not here" : new ReadableStream();
  return new Response(body, { status: 404 });
});

function through(where, part, request, info, next) {
  const middleware = middlewareAt(where, part, fetchMiddleware);
  return middleware ? middleware(next, { request, info, declining, seen: part.seen }) : next();
}

function fetchApp(request, info) {
  const part = partOf(request);
  const { body, status, statusText } = part.exchange;
  part.begin(request, () => request.signal);
  const read = async (given) => (await given.arrayBuffer()).byteLength;
  const answer = () =>
    fetchBodies[body].make({
      init: { status, statusText, headers: part.headers },
      cue: part.cue,
      upstream: `http://127.0.0.1:${upstreamPort}/${part.id}`,
    });
  return through(
    "inside",
    part,
    request,
    info,
    (given = request) => part.handle(() => read(given), answer),
  );
}

function fetchHandler(app) {
  const inner = watched(app);
  return (request, info) =>
    through("outside", partOf(request), request, info, (given = request) => inner(given, info));
}

const hono = new Hono().all("*", (c) => fetchApp(c.req.raw, c.env)).onError((error) => {
  throw error;
});

const addresses = {};
for (const [i, [name, { api, start }]] of Object.entries(HOSTS).entries()) {
  const app = name === "Hono" ? hono.fetch : fetchApp;
  const handler = api === "node" ? nodeHandler : fetchHandler(app);
  const path = join(folder, `${process.pid}-${i}`);
  addresses[name] = { tcp: await start(handler), unix: await start(handler, path) };
}

/** Gives the exchanges whose watches never end, among those that began too late for a report. */
async function audit() {
  await within(PATIENCE, Promise.all([...open].map((part) => part.when("ended"))));
  return [...open].map(({ exchange }) => exchange);
}

createInterface({ input: process.stdin }).on("line", async (line) => {
  const { id, event } = JSON.parse(line);
  if (event === "audit") send({ id, event, value: await audit() });
  else if (event === "report") send({ id, event, value: await Part.of(id).report() });
  else Part.of(id).fire(event);
}).on("close", () => process.exit());

const menu = {
  onDeno28,
  servers: Object.entries(HOSTS).map(([server, traits]) => ({ server, ...traits })),
  bodies: { fetch: fetchBodies, node: nodeBodies },
  middleware: { fetch: Object.keys(fetchMiddleware), node: Object.keys(nodeMiddleware) },
};
send({ id: 0, event: "ready", value: { addresses, menu } });
