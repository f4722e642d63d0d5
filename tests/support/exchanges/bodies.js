// Every kind of response body, for fetch handlers and for node: ones.
//
// `make` gets a context, whose `cue()` resolves when a stream may give its last chunk, or fail.
// The other members are traits, which the generator and the judge go by:
//
//   size     its length in bytes, if a handler could state that
//   staged   it waits for the cue before its last chunk
//   huge     it is far larger than the buffers of a socket
//   fails    "at once" or "midway"
//   racy     the bare server frames and types it by how much of it is ready, which varies

import { createReadStream, statSync } from "node:fs";
import { pipeline, Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { MiB, pattern } from "../../../scripts/common/pattern.js";
import { LARGE, WORDS } from "../fetch_app.js";

export const PLANNED = "A planned failure";
export const onDeno28 = globalThis.Deno?.version.deno.startsWith("2.8.") ?? false;

const FILE = fileURLToPath(new URL("../tls/ca.pem", import.meta.url));
const FILE_SIZE = statSync(FILE).size;
const HUGE = 12 * MiB;
const LATE = 15;

const encode = (text) => new TextEncoder().encode(text);
const ignore = () => {};

async function* twoParts({ cue }) {
  yield encode(WORDS);
  await cue();
  yield encode("the end");
}
const STAGED = { size: WORDS.length + "the end".length, staged: true, racy: true };

/** As a piped file does, it ends a little after its last byte. */
async function* endingLate(context) {
  yield* twoParts(context);
  await sleep(LATE);
}

async function* failing({ cue }) {
  yield encode(WORDS);
  await cue();
  throw new Error(PLANNED);
}

async function* largeParts({ cue }) {
  yield LARGE;
  await cue();
  yield LARGE;
}

function* hugeParts() {
  for (let sent = 0; sent < HUGE; sent += MiB / 4) yield pattern(MiB / 4);
}

function streamOf(parts, type) {
  let cancelled = false;
  return new ReadableStream({
    type,
    async pull(controller) {
      const { done, value } = await parts.next();
      if (cancelled) return;
      if (!done) return controller.enqueue(value);
      controller.close();
      controller.byobRequest?.respond(0);
    },
    cancel: () => void (cancelled = true),
  });
}

const of = (body, traits) => ({
  ...traits,
  make(context) {
    const respond = (value) => new Response(value, context.init);
    const made = body(context);
    return made instanceof Promise ? made.then(respond) : respond(made);
  },
});

export const fetchBodies = {
  none: of(() => null),
  "empty string": of(() => "", { size: 0 }),
  string: of(() => WORDS, { size: WORDS.length }),
  "large string": of(() => "é".repeat(LARGE.length / 2), { size: LARGE.length }),
  bytes: of(() => pattern(100), { size: 100 }),
  "large bytes": of(() => LARGE, { size: LARGE.length }),
  "huge bytes": of(() => pattern(HUGE), { size: HUGE, huge: true }),
  ArrayBuffer: of(() => encode(WORDS).buffer, { size: WORDS.length }),
  URLSearchParams: of(() => new URLSearchParams({ a: "1 2" })),
  JSON: { make: ({ init }) => Response.json({ words: WORDS }, init) },
  Blob: of(() => new Blob([WORDS], { type: "text/x-words" }), { size: WORDS.length }),
  "large Blob": of(() => new Blob([LARGE]), { size: LARGE.length }),
  "slice of a Blob": of(() => new Blob([WORDS]).slice(10, 50), { size: 40 }),
  "stream of a Blob": of(() => new Blob([WORDS]).stream(), { size: WORDS.length }),
  File: of(() => new File([WORDS], "words.txt", { type: "text/plain" }), { size: WORDS.length }),
  "empty stream": of(() => streamOf([].values()), { size: 0, racy: true }),
  stream: of((context) => streamOf(twoParts(context)), STAGED),
  "byte stream": of((context) => streamOf(twoParts(context), "bytes"), STAGED),
  "stream that ends late": of((context) => streamOf(endingLate(context)), STAGED),
  "huge stream": of(() => streamOf(hugeParts()), { size: HUGE, huge: true }),
  "one huge chunk": of(() => streamOf([pattern(HUGE)].values()), { size: HUGE, huge: true }),
  "large chunks": of((context) => streamOf(largeParts(context)), {
    ...STAGED,
    size: 2 * LARGE.length,
  }),
  generator: of(twoParts, STAGED),
  "node Readable": of((context) => Readable.from(twoParts(context)), STAGED),
  "node file stream": of(() => createReadStream(FILE), { size: FILE_SIZE, racy: true }),
  "body of a fetch": of(async ({ upstream }) => (await fetch(upstream)).body, STAGED),
  "proxied fetch": { ...STAGED, make: ({ upstream }) => fetch(upstream) },
  "failing stream": of((context) => streamOf(failing(context)), { fails: "midway" }),
  "failing byte stream": of((context) => streamOf(failing(context), "bytes"), { fails: "midway" }),
  "thrown error": { fails: "at once", make: () => Promise.reject(new Error(PLANNED)) },
  // With or without Hangup, Deno 2.8 never answers this.
  ...!onDeno28 && {
    lookalike: {
      fails: "at once",
      make: () =>
        Object.create(Response.prototype, {
          type: { value: "default" },
          bodyUsed: { value: false },
        }),
    },
  },
  ..."Deno" in globalThis && {
    file: of(async () => (await Deno.open(FILE)).readable, { size: FILE_SIZE }),
  },
  ..."Bun" in globalThis && {
    file: of(() => Bun.file(FILE), { size: FILE_SIZE }),
    "slice of a file": of(() => Bun.file(FILE).slice(10, 50), { size: 40 }),
    "stream of a file": of(() => Bun.file(FILE).stream(), { size: FILE_SIZE, racy: true }),
    "generator function": of((context) =>
      async function* () {
        yield* twoParts(context);
      }, STAGED),
  },
};

const ended = (body, size, traits) => ({ size, ...traits, make: ({ res }) => res.end(body()) });
const piped = (source, traits) => ({
  ...traits,
  make(context) {
    // On some runtimes, a pipeline to a response that has closed throws.
    if (!context.res.destroyed) pipeline(source(context), context.res, ignore);
  },
});
/** As libraries do it, with nothing to free the source. */
const plainlyPiped = (source, traits) => ({
  ...traits,
  make: (context) => void context.noteSource(source(context)).pipe(context.res),
});

const written = (parts, traits) => ({
  ...traits,
  async make(context) {
    const { res } = context;
    res.flushHeaders();
    try {
      for await (const part of parts(context)) res.write(part);
      res.end();
    } catch (error) {
      res.destroy(error);
    }
  },
});

export const nodeBodies = {
  none: ended(() => undefined, 0),
  string: ended(() => WORDS, WORDS.length),
  "large string": ended(() => "é".repeat(LARGE.length / 2), LARGE.length),
  bytes: ended(() => pattern(100), 100),
  "large bytes": ended(() => pattern(MiB), MiB),
  "huge bytes": ended(() => pattern(HUGE), HUGE, { huge: true }),
  "one huge write": {
    size: HUGE,
    huge: true,
    make({ res }) {
      if (res.write(pattern(HUGE))) res.end();
      else res.once("drain", () => res.end());
    },
  },
  writes: written(twoParts, STAGED),
  "writes that end late": written(endingLate, STAGED),
  "failing writes": written(failing, { fails: "midway" }),
  "node Readable": piped((context) => Readable.from(twoParts(context)), STAGED),
  "huge Readable": piped(() => Readable.from(hugeParts()), { size: HUGE, huge: true }),
  file: piped(() => createReadStream(FILE), { size: FILE_SIZE }),
  "plain pipe": plainlyPiped((context) => Readable.from(endingLate(context)), STAGED),
  "huge plain pipe": plainlyPiped(() => Readable.from(hugeParts()), { size: HUGE, huge: true }),
  "slice of a file": piped(() => createReadStream(FILE, { start: 10, end: 49 }), { size: 40 }),
};
