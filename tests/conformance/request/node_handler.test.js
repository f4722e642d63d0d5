// watchHandler, given to node:http as a (req, res) handler, watches the response.

import http from "node:http";
import { text } from "node:stream/consumers";
import { createSchema, createYoga } from "graphql-yoga";
import { describe, expect } from "vitest";
import { watch, watchHandler } from "../../../mod.ts";
import { KiB } from "../../../scripts/common/pattern.js";
import { QUIET, sleep, test } from "../../support/harness.js";
import { serve } from "../../support/pairs.js";
import { GET, post, queue } from "../../support/servers.js";
import { PEER_TIMEOUT, reportedInTime } from "../../support/silence.js";

async function request(scene, handler, { text = GET, ...options } = {}) {
  const { push, next } = queue();
  const watched = watchHandler((req, res) => (push({ req, res }), handler(req, res)), options);
  const far = await scene.client(await serve(scene, http.createServer(watched)));
  await far.send(text);
  return { far, ...await next() };
}

describe.concurrent("a (req, res) handler", () => {
  test("a success is complete, and req.signal stays quiet", async ({ scene }) => {
    const { far, req } = await request(
      scene,
      (_req, res) => void setTimeout(() => res.end("done"), 50),
    );
    await far.leaveAfter("done");
    await sleep(QUIET);
    expect([watch(req).closeInfo.reason, req.signal.aborted]).toEqual(["complete", false]);
  });

  test("the abort that it rejects with is no unhandled rejection", async ({ scene }) => {
    const { far, req } = await request(scene, ({ signal }) => sleep(50_000, 0, { signal }));
    await far.reset();
    expect((await watch(req).closed).reason).toBe("reset");
    await sleep(50);
  });

  test("a client that leaves behind an upload is seen, and the upload stays", async ({ scene }) => {
    scene.needsKernel();
    const { far, req } = await request(scene, () => {}, { text: post(400 * KiB) });
    await far.send(400 * KiB);
    await far.halfClose();
    expect((await watch(req).closed).reason).toBe("eof");
    await sleep(50);
    expect([req.signal.aborted, req.destroyed]).toEqual([true, false]);
  });

  test("a client that vanishes is found", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { far, req } = await request(scene, () => {}, { peerTimeout: PEER_TIMEOUT });
    await far.vanish();
    await reportedInTime(watch(req));
    expect(req.signal.aborted).toBe(true);
  });

  test("GraphQL Yoga answers as it does bare, and its resolver hears of a departure", async ({ scene }) => {
    const { push, next } = queue();
    const yoga = createYoga({
      logging: false,
      schema: createSchema({
        typeDefs: "type Query { quick: Int, slow: Int }",
        resolvers: {
          Query: {
            quick: () => 7,
            slow: (_, __, { req }) => (push(req), watch(req).closed.then(() => 0)),
          },
        },
      }),
    });
    const ask = (port, field) =>
      http.get({ host: "127.0.0.1", port, path: `/graphql?query={${field}}`, agent: false });
    const ports = [];
    for (const handler of [yoga, watchHandler(yoga)]) {
      ports.push((await serve(scene, http.createServer(handler))).port);
      const res = await new Promise((resolve) =>
        ask(ports.at(-1), "quick").on("response", resolve)
      );
      expect(await text(res)).toBe('{"data":{"quick":7}}');
    }
    const leaving = ask(ports[1], "slow").on("error", () => {});
    const req = await next();
    leaving.destroy();
    await watch(req).closed;
    expect(req.signal.aborted).toBe(true);
  });
});
