// watchHandler() is the same one line on every host, and makes no trouble on any.

import { describe, expect } from "vitest";
import { watchHandler } from "../../../mod.ts";
import { sleep, test } from "../../support/harness.js";
import { LOOPBACK } from "../../support/pairs.js";
import { KiB } from "../../../scripts/common/pattern.js";
import { start } from "../../support/programs.js";
import { GET, head } from "../../support/servers.js";

describe.concurrent.for(["hono", "srvx"])("%s", (host) => {
  test("tells of departures and successes, and logs nothing", async ({ scene }) => {
    scene.needsKernel();
    const { printed, output } = start(scene, "tests/programs/framework.js", [host]);
    const address = { ...LOOPBACK, port: Number((await printed(/port (\d+)/))[1]) };
    const [answered, streaming, uploading] = await Promise.all(
      [1, 2, 3].map(() => scene.client(address)),
    );
    await answered.send(GET);
    await printed(/^\/ complete/m);

    await streaming.send(head("GET", "/stream"));
    await streaming.leaveAfter("first");
    await printed(/^\/stream (eof|gone)/m);
    await printed(/cancelled/);

    // Only the socket shows this one.
    await uploading.send(head("POST", "/wait", 500 * KiB));
    await uploading.send(500 * KiB);
    await uploading.halfClose();
    await printed(/^\/wait (eof|gone)/m);
    await printed(/cancelled \/wait/);
    await sleep(100);
    expect(output.stderr).toBe("");
  });
});

test("a Proxy of a request, as Next.js passes, is followed", async () => {
  const host = new AbortController();
  const request = new Proxy(new Request("http://localhost/", { signal: host.signal }), {
    get(target, key) {
      const value = Reflect.get(target, key, target);
      return typeof value === "function" ? value.bind(target) : value;
    },
  });
  const answer = watchHandler(({ signal }) =>
    new Promise((resolve) =>
      signal.addEventListener("abort", () => resolve(new Response(signal.reason.info.reason)))
    )
  )(request, { params: {} });
  await sleep(100);
  host.abort();
  expect(await (await answer).text()).toBe("gone");
});

test("a request that takes no new property is served all the same", () => {
  const response = new Response("whole");
  expect(watchHandler(() => response)(Object.preventExtensions(new Request("http://localhost/"))))
    .toBe(response);
});
