// The close listeners of a request inside watchHandler, and what a young request does without.

import { AsyncLocalStorage } from "node:async_hooks";
import { once } from "node:events";
import http from "node:http";
import { expect } from "vitest";
import { watch, watchHandler } from "../../../mod.ts";
import { WatchRecord } from "../../../core/watch/watch_record.ts";
import { test } from "../../support/harness.js";
import { serve } from "../../support/pairs.js";
import { GET } from "../../support/servers.js";

/** A request whose handler never answers. */
function pending() {
  const controller = new AbortController();
  const request = new Request("http://localhost/", { signal: controller.signal });
  watchHandler(() => new Promise(() => {}))(request);
  return { request, peer: watch(request), leave: () => controller.abort() };
}

test("each runs in its own context, in order, and before code that awaits the abort", async () => {
  const { request, peer, leave } = pending();
  const storage = new AsyncLocalStorage();
  const heard = [];
  const woken = new Promise((resolve) => request.signal.addEventListener("abort", resolve))
    .then(() => [...heard]);
  for (const name of ["first", "second", "third"]) {
    storage.run(name, () => peer.onClose(() => heard.push(storage.getStore())));
  }
  storage.run("leaving", leave);
  expect(await woken).toEqual(["first", "second", "third"]);
});

test("one that is removed, even as the request ends, is not called", async () => {
  const { request, peer, leave } = pending();
  const heard = [];
  peer.onClose(() => heard.push("removed early"))();
  request.signal.addEventListener("abort", peer.onClose(() => heard.push("removed late")));
  peer.onClose(() => heard.push("kept"));
  leave();
  peer.stop();
  peer.onClose(() => heard.push("added after the end"));
  await peer.closed;
  expect(heard).toEqual(["kept", "added after the end"]);
});

test("a request that succeeds at once needs no machine, and one that is left gets one", async ({ scene }) => {
  const original = Object.getOwnPropertyDescriptor(WatchRecord.prototype, "machine");
  const grown = new Set();
  Object.defineProperty(WatchRecord.prototype, "machine", {
    get() {
      return grown.add(this), original.get.call(this);
    },
  });
  scene.defer(() => Object.defineProperty(WatchRecord.prototype, "machine", original));

  const answered = new Request("http://localhost/", { method: "HEAD" });
  watchHandler(() => new Response(null))(answered);
  expect([watch(answered).closeInfo.reason, grown.size]).toEqual(["complete", 0]);

  const server = http.createServer();
  const far = await scene.client(await serve(scene, server));
  const [[, res]] = await Promise.all([once(server, "request"), far.send(GET)]);
  const left = watch(res);
  expect(grown.has(left)).toBe(false);
  await far.close();
  expect([(await left.closed).reason, grown.has(left)]).toEqual(["eof", true]);
});
