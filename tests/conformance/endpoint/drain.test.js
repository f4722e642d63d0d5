// A shutdown answers all that has arrived, and with drain fails no request, on every kind of server.

import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import http from "node:http";
import http2 from "node:http2";
import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { describe, expect } from "vitest";
import { adoptServer, watch, watchHandler } from "../../../mod.ts";
import { socketsOnPort } from "../../../scripts/common/descriptors.js";
import { MiB } from "../../../scripts/common/pattern.js";
import { node } from "../../../scripts/common/toolchain.js";
import { block, bun14, QUIET, rejection, runtime, sleep, test } from "../../support/harness.js";
import { listening, LOOPBACK, serve } from "../../support/pairs.js";
import { report } from "../../support/programs.js";
import { GET, head, post, queue } from "../../support/servers.js";

function adoptServe(scene, app) {
  const handler = watchHandler(app);
  const server = runtime === "bun"
    ? Bun.serve({ ...LOOPBACK, fetch: handler })
    : Deno.serve({ ...LOOPBACK, onListen() {} }, handler);
  const listener = adoptServer(server, { handler });
  scene.defer(() => listener.close({ timeout: 0 }));
  return listener;
}

async function adoptNode(scene, app, options = {}) {
  const server = http.createServer({ keepAliveTimeout: 72_000, ...options }, app);
  const listener = adoptServer(server);
  await serve(scene, server);
  scene.defer(() => listener.close({ timeout: 0 }));
  return Object.assign(listener, { server });
}

/** `answer` gets the path, the watch and the body, and gives the status and the text, or a promise of them. */
const hosts = [
  {
    name: "node:http",
    open: (scene, answer) =>
      adoptNode(scene, async (req, res) => {
        const [status, words] = await answer(req.url, watch(res), req);
        res.writeHead(status, { "content-length": words.length }).end(words);
      }),
  },
  runtime !== "node" && {
    name: "the runtime's own server",
    leavesCloseToClient: runtime === "deno",
    open: (scene, answer) =>
      adoptServe(scene, async (request) => {
        const [status, words] = await answer(
          new URL(request.url).pathname,
          watch(request),
          request.body,
        );
        return new Response(words, { status });
      }),
  },
].filter(Boolean);

const echoPath = (path) => [200, `[${path}]`];
const LONG = { drain: 50_000, timeout: 50_000 };

/** Connects ten clients, which each send `text`, while this event loop stands still. */
function fillAcceptQueue(scene, { port }, text) {
  const file = scene.path("clients.cjs");
  writeFileSync(
    file,
    `const { spawn } = require("node:child_process"), fs = require("node:fs");
    if (!process.argv[2]) {
      spawn(process.execPath, [__filename, "clients"], { stdio: "ignore" }).unref();
      for (const end = Date.now() + 20_000; Date.now() < end && !fs.existsSync(__filename + ".sent");) {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
      }
    } else {
      let sent = 0;
      setTimeout(process.exit, 20_000).unref();
      for (let i = 0; i < 10; i++) {
        require("node:net").connect(${port}, "127.0.0.1").on("error", () => {}).resume()
          .write(${
      JSON.stringify(text)
    }, () => ++sent === 10 && fs.writeFileSync(__filename + ".sent", ""));
      }
    }`,
  );
  spawnSync(node, [file], { stdio: "ignore" });
}

describe.concurrent.for(hosts)("$name", (host) => {
  test("a drain leaves idle connections open, accepts, and ends each by its answer", async ({ scene }) => {
    const listener = await host.open(scene, echoPath);
    const idle = await scene.client(listener.address);
    await idle.send(head("GET", "/before"));
    expect(await idle.receive("[/before]")).not.toMatch(/connection: close/i);
    const closing = listener.close(LONG);
    expect(listener.closing.aborted).toBe(true);
    await sleep(QUIET);
    for (const far of [idle, await scene.client(listener.address)]) {
      await far.closeOnEnd();
      await far.send(head("GET", "/during"));
      expect(await far.receive("[/during]")).toMatch(/connection: close[^]*during/i);
      if (host.leavesCloseToClient) await far.close();
      else expect((await far.ended()).ending).toBe("fin");
    }
    listener.close({ drain: 0 });
    expect(await closing).toEqual({ forced: 0 });
  });

  test("the deadline begins when the drain is over, and aborts what is left", async ({ scene }) => {
    const { push, next } = queue();
    const listener = await host.open(scene, (_path, peer) => (push(peer), new Promise(() => {})));
    await (await scene.client(listener.address)).send(GET);
    const peer = await next();
    const drained = sleep(QUIET - 50, "drained");
    const closing = listener.close({ drain: QUIET, timeout: 0 });
    expect(await Promise.race([drained, closing])).toBe("drained");
    expect([await closing, (await peer.closed).reason]).toEqual([{ forced: 1 }, "local"]);
  });

  test("an upload that outlasts the drain is read whole", async ({ scene }) => {
    const { push, next } = queue();
    const listener = await host.open(
      scene,
      async (_path, _peer, body) => (push(), [200, `[${await text(body)}]`]),
    );
    const far = await scene.client(listener.address);
    await far.closeOnEnd();
    await far.send(`${post(10)}first`);
    await next();
    const closing = listener.close({ drain: 50, timeout: 50_000 });
    await sleep(QUIET);
    await far.send(" last");
    expect(await far.receive("]")).toContain("[first last]");
    expect(await closing).toEqual({ forced: 0 });
  });

  const asks = { "keep-alive": "", "close": "Connection: close\r\n" };
  test.for(Object.keys(asks))(
    "a refusal reaches an uploader that said %s",
    async (ask, { scene }) => {
      scene.needsKernel();
      const listener = await host.open(scene, () => sleep(100, [401, "refused"]));
      const far = await scene.client(listener.address);
      await far.send(post(10 * MiB).replace("\r\n", `\r\n${asks[ask]}`));
      expect(await far.upload(160)).toBe(160);
      expect(await far.receive("refused")).toMatch(/^HTTP\/1.1 401[^]*refused/);
    },
  );
});

describe.for(hosts)("without drain, $name", (host) => {
  test("answers a request that waits in its socket", async ({ scene }) => {
    const listener = await host.open(scene, echoPath);
    const far = await scene.client(listener.address);
    await far.send(head("GET", "/first"));
    await far.receive("[/first]");
    await far.closeOnEnd();
    far.sendAfter(50, head("GET", "/second"));
    await sleep(10);
    const arrived = () => socketsOnPort(listener.address.port).some(({ unread }) => unread > 0);
    for (const end = Date.now() + 5000; Date.now() < end && !arrived();) block(5);
    expect(await listener.close()).toEqual({ forced: 0 });
    expect(await far.receive("[/second]")).toContain("[/second]");
  });

  test("answers the requests that wait in the accept queue", async ({ scene }) => {
    let handled = 0;
    const listener = await host.open(scene, (path) => (handled++, echoPath(path)));
    fillAcceptQueue(scene, listener.address, GET);
    expect([await listener.close(), handled]).toEqual([{ forced: 0 }, 10]);
  });
});

describe("listen", () => {
  test.for([true, false])(
    "hands over the peers in its accept queue. Kernel: %s",
    async (kernel, { scene }) => {
      let handled = 0;
      const listener = await listening(
        scene,
        { kernel },
        (connection) => (handled++, connection.close()),
      );
      fillAcceptQueue(scene, listener.address, "hello");
      expect([await listener.close(), handled]).toEqual([{ forced: 0 }, 10]);
    },
  );

  test("goes on accepting during a drain, and refuses a bad one by name", async ({ scene }) => {
    const listener = await listening(scene, {}, (it) => it.write("served").then(() => it.close()));
    for (const drain of [-1, "5s", NaN, Infinity]) {
      expect((await rejection(listener.close({ drain }))).message).toContain('"drain" must be');
    }
    expect(listener.closing.aborted).toBe(false);
    listener.close(LONG);
    expect(await (await scene.client(listener.address)).receive(6)).toBe("served");
  });
});

describe.concurrent("an adopted node:http server is otherwise the bare one", () => {
  test("a connection is idle after node:http's own answer", async ({ scene }) => {
    const listener = await adoptNode(scene, () => {});
    const far = await scene.client(listener.address);
    await far.send(GET.replace("\r\n", "\r\nExpect: wonders\r\n"));
    expect(await far.receive("\r\n\r\n")).toMatch(/^HTTP\/1.1 417/);
    await far.closeOnEnd();
    expect(await listener.close({ timeout: 20_000 })).toEqual({ forced: 0 });
  });

  test("after its own close(), it does not say keep-alive and then close", async ({ scene }) => {
    const { push, next } = queue();
    const listener = await adoptNode(scene, (_req, res) => push(res));
    const far = await scene.client(listener.address);
    await far.send(GET);
    const res = await next();
    listener.server.close();
    await sleep(50);
    res.end("first");
    const saidClose = /connection: close/i.test(await far.receive("first"));
    await sleep(QUIET);
    // Bun 1.4 closes natively, as it does without Hangup.
    if (!bun14) expect((await far.state()).ending !== undefined).toBe(saidClose);
  });

  const KEEP = { Connection: "keep-alive", "Keep-Alive": "timeout=9", "X-Other": "kept" };
  const heads = {
    "an object": (res) => res.writeHead(200, "Fine", KEEP),
    "a flat list": (res) => res.writeHead(200, Object.entries(KEEP).flat()),
    setHeader: (res) => Object.entries(KEEP).forEach((field) => res.setHeader(...field)),
  };
  test.for(Object.keys(heads))(
    "in a drain, keep-alive given by %s gives way",
    async (how, { scene }) => {
      const listener = await adoptNode(scene, (_req, res) => (heads[how](res), res.end("done")));
      listener.close(LONG);
      const far = await scene.client(listener.address);
      await far.send(GET);
      const answer = await far.receive("done");
      expect(
        answer.match(/^(connection|keep-alive|x-other):.*/gim).map((it) => it.toLowerCase()).sort(),
      )
        .toEqual(["connection: close", "x-other: kept"]);
    },
  );

  test("in a drain, HTTP/2 streams that come together are all answered", async ({ scene }) => {
    const server = http2.createServer((_req, res) => void setTimeout(() => res.end("whole"), 20));
    const listener = adoptServer(server);
    const far = scene.peer();
    const address = await serve(scene, server);
    scene.defer(() => listener.close({ timeout: 0 }));
    listener.close(LONG);
    await far.connectHttp2(address, {});
    expect(await far.keepRequesting(4)).toBe(4);
  });

  test("it holds no request after its end", async ({ scene }) => {
    expect(await report(scene, "adopted_collects")).toBeLessThanOrEqual(3);
  });
});

if (runtime !== "node") {
  describe.concurrent("an answer that is marked as the last keeps all else", () => {
    const FILE = new URL("../../support/tls/ca.pem", import.meta.url).pathname;
    const answers = {
      "a redirect": () => Response.redirect("http://localhost/elsewhere", 307),
      "a gzipped fetch": (upstream) => fetch(upstream),
      "a status text and cookies": () =>
        new Response("x", {
          statusText: "Fine",
          headers: [["set-cookie", "a=1"], ["set-cookie", "b=2"]],
        }),
      "a Blob": () => new Response(new Blob(["x"], { type: "text/x-words" })),
      ...runtime === "bun" &&
        { "a slice of a file": () => new Response(Bun.file(FILE).slice(10, 50)) },
    };
    test.for(Object.keys(answers))("%s", async (name, { scene }) => {
      const gzipped = (_req, res) =>
        res.setHeader("content-encoding", "gzip").end(gzipSync("words"));
      const upstream = `http://127.0.0.1:${(await serve(scene, http.createServer(gzipped))).port}/`;
      const listener = adoptServe(scene, () => answers[name](upstream));
      const ask = async () => {
        const [answer] = await scene.peer().exchanges(listener.address.port, [{ path: "/" }]);
        const isConnection = (line) => /^(connection|keep-alive):/i.test(line);
        const rest = answer.head.filter((line) => !isConnection(line)).map((it) =>
          it.toLowerCase()
        );
        return [{ ...answer, head: rest.sort() }, /close/i.test(answer.head.filter(isConnection))];
      };
      const [before] = await ask();
      listener.close(LONG);
      // Any header would cost a slice its range, so it is left unmarked. Bun 1.4 keeps the range.
      expect(await ask()).toEqual([before, bun14 || name !== "a slice of a file"]);
    });
  });

  test("a handler that watchHandler did not make is refused by name", () => {
    const server = runtime === "bun"
      ? Bun.serve({ ...LOOPBACK, fetch: () => new Response() })
      : Deno.serve({ ...LOOPBACK, onListen() {} }, () => new Response());
    for (const options of [undefined, {}, { handler: () => {} }]) {
      expect(() => adoptServer(server, options)).toThrow(/"handler" must be .*watchHandler/);
    }
    return runtime === "bun" ? server.stop() : server.shutdown();
  });
}
