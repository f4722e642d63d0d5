// A fetch handler that does whatever its URL says, for serving with and without Hangup.

import { fileURLToPath } from "node:url";
import { setTimeout as sleep } from "node:timers/promises";
import { digest, KiB, pattern } from "../../scripts/common/pattern.js";

const FILE = fileURLToPath(new URL("tls/ca.pem", import.meta.url));
const LARGE = pattern(300 * KiB);
const WORDS = "many words ".repeat(300);
/** Past the age at which a request is handed to the kernel detector. */
export const WAIT = 50;

const encode = (text) => new TextEncoder().encode(text);

/** Numbers are pauses, and an error fails the stream. */
function stream(...steps) {
  return new ReadableStream({
    async pull(controller) {
      while (typeof steps[0] === "number") await sleep(steps.shift());
      const step = steps.shift();
      if (step instanceof Error) controller.error(step);
      else if (step === undefined) controller.close();
      else controller.enqueue(step);
    },
  });
}

const of = (make, more) => async (init, context) =>
  new Response(await make(context), { ...init, headers: [...init.headers, ...more ?? []] });

/** Each makes a handler's result from a `ResponseInit`. */
export const bodies = {
  none: of(() => null),
  "empty string": of(() => ""),
  "small string": of(() => "é, small"),
  "compressible string": of(() => WORDS),
  "large string": of(() => "é".repeat(200 * KiB)),
  "small bytes": of(() => pattern(100)),
  "large bytes": of(() => LARGE),
  ArrayBuffer: of(() => pattern(KiB).buffer),
  Blob: of(() => new Blob([WORDS], { type: "text/x-words" })),
  "large Blob": of(() => new Blob([LARGE])),
  File: of(() => new File([WORDS], "words.txt", { type: "text/plain" })),
  URLSearchParams: of(() => new URLSearchParams({ a: "1 2" })),
  FormData: of(() => {
    const form = new FormData();
    form.append("name", "value");
    form.append("file", new File([WORDS], "words.txt"));
    return form;
  }),
  JSON: (init) => Response.json({ words: WORDS }, init),
  redirect: () => Response.redirect("http://localhost/elsewhere", 302),
  stream: of(() => stream(encode(WORDS), LARGE)),
  "empty stream": of(() => stream(WAIT)),
  "slow stream": of(() => stream(WAIT, encode("one"), WAIT, encode("two"))),
  "event stream": of(() => stream(encode(WORDS), WAIT), [["content-type", "text/event-stream"]]),
  "stream with a length": of(() => stream(encode("one"), WAIT, encode("two")), [[
    "content-length",
    "6",
  ]]),
  "failing stream": of(() => stream(encode("one"), 4 * WAIT, new Error("Failed"))),
  "stream of strings": of(() => stream(WAIT, "text", WAIT)),
  "proxied fetch": (_init, { upstream }) => fetch(`${upstream}/plain`),
  "proxied gzipped fetch": (_init, { upstream }) => fetch(`${upstream}/gzip`),
  "body of a fetch": of(async ({ upstream }) => (await fetch(`${upstream}/plain`)).body),
  "thrown error": () => Promise.reject(new Error("Thrown")),
  ..."Deno" in globalThis && {
    file: of(async () => (await Deno.open(FILE)).readable),
    "no response": () => "text",
    "used response": async () => {
      const response = new Response("used");
      await response.text();
      return response;
    },
  },
  ..."Bun" in globalThis && {
    file: of(() => Bun.file(FILE)),
    "part of a file": of(() => Bun.file(FILE).slice(10, 50)),
    "missing file": of(() => Bun.file(`${FILE}.missing`)),
    "no response": () => "text",
    "direct stream": of(() =>
      new ReadableStream({
        type: "direct",
        async pull(sink) {
          sink.write("one");
          await sink.flush();
          await sleep(WAIT);
          sink.write("two");
          sink.close();
        },
      })
    ),
    generator: of(() =>
      async function* () {
        yield "one";
        yield await sleep(WAIT, "two");
      }
    ),
  },
};

const bytesOf = async (body) => digest(new Uint8Array(await new Response(body).arrayBuffer()));

/** Each takes a request and a pause, and says what it found in the body. */
export const uses = {
  text: async (request) => digest(encode(await request.text())),
  json: async (request) => Object.keys(await request.json()).join(),
  arrayBuffer: async (request) => digest(new Uint8Array(await request.arrayBuffer())),
  blob: async (request) => (await request.blob()).size,
  formData: async (request) => [...(await request.formData()).keys()].length,
  stream: (request) => bytesOf(request.body),
  "stream taken first": async ({ body }, pause) => (await pause(), bytesOf(body)),
  "reader taken first": async (request, pause) => {
    const reader = request.body.getReader();
    await pause();
    const chunks = [];
    for (let next; !(next = await reader.read()).done;) chunks.push(next.value);
    return digest(chunks);
  },
  clone: async (request) =>
    (await Promise.all([request.clone(), request].map((r) => bytesOf(r.body)))).join(),
  copy: (request) => bytesOf(new Request(request).body),
  forward: async ({ body }, pause, { upstream }) => {
    await pause();
    return await (await fetch(`${upstream}/digest`, { method: "POST", body, duplex: "half" }))
      .text();
  },
  flags: (request) => [request.bodyUsed, request.body?.locked].join(),
};

export const fetchApp = (context) => async (request) => {
  const query = Object.fromEntries(new URL(request.url).searchParams);
  const pause = () => query.wait ? sleep(WAIT) : undefined;
  const headers = [["set-cookie", "a=1"], ["x-between", "1"], ["set-cookie", "b=2"]];
  if (query.use !== "stream taken first" && query.use !== "reader taken first") await pause();
  if (query.use) {
    const use = async () => await uses[query.use](request, pause, context);
    headers.push(["x-found", await use().catch((error) => error.name)]);
  }
  return await bodies[query.body ?? "small string"]({
    status: Number(query.status ?? 200),
    headers,
  }, context);
};

export { LARGE, WORDS };
