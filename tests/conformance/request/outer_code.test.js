// Code outside watchHandler may answer by itself, try again, or keep a response for a while.
// The generated exchanges cover middleware that calls the handler once, and waits for it.

import { describe, expect } from "vitest";
import { adoptServer, watch, watchHandler } from "../../../mod.ts";
import { MiB } from "../../../scripts/common/pattern.js";
import { deferred, QUIET, runtime, sleep, test } from "../../support/harness.js";
import { LOOPBACK } from "../../support/pairs.js";
import { GET, serveFetch } from "../../support/servers.js";

test.for(["before", "after"])(
  "a held response stays usable if the client leaves %s it is returned",
  async (when) => {
    const controller = new AbortController();
    const handler = watchHandler(() => {
      if (when === "before") controller.abort();
      return new Response(new Blob(["kept"]).stream());
    });
    const response = handler(new Request("http://localhost/", { signal: controller.signal }));
    controller.abort();
    await sleep(20);
    expect(await response.text()).toBe("kept");
  },
);

if (runtime !== "node") {
  describe.concurrent("on the runtime's own server", () => {
    test.for([false, true])(
      "an answer from outer code is no departure. It has read the address: %s",
      async (readsAddress, { scene }) => {
        const ending = deferred();
        const inner = watchHandler(async (request) => {
          watch(request).onClose(ending.resolve);
          await sleep(QUIET);
          return new Response("fresh");
        });
        const far = await scene.client(
          await serveFetch(scene, (request, info) => {
            if (readsAddress) void info.remoteAddr;
            inner(request, info);
            return new Response("stale");
          }),
        );
        await far.send(GET);
        await far.receive("stale");
        expect((await ending.promise).reason).toBe("complete");
      },
    );

    test("a second try after a failure has a signal of its own", async ({ scene }) => {
      const [signals, retried] = [[], deferred()];
      const inner = watchHandler(async (request) => {
        if (signals.push(request.signal) === 1) throw new Error("The first try failed");
        retried.resolve(watch(request));
        await watch(request).closed;
        return new Response("late");
      });
      const outer = (request, info) => inner(request, info).catch(() => inner(request, info));
      const far = await scene.client(await serveFetch(scene, outer));
      await far.send(GET);
      const peer = await retried.promise;
      expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
      await far.close();
      await peer.closed;
      expect(signals[1].aborted).toBe(true);
    });

    test("a shutdown waits for a watch that began after it", async ({ scene }) => {
      const arrived = deferred();
      let peer;
      const handler = watchHandler((request) => {
        peer = watch(request);
        return new Response(new Uint8Array(20 * MiB));
      });
      const fetch = async (request, info) => {
        arrived.resolve();
        await sleep(QUIET);
        return handler(request, info);
      };
      const server = runtime === "bun"
        ? Bun.serve({ ...LOOPBACK, fetch })
        : Deno.serve({ ...LOOPBACK, onListen() {} }, fetch);
      const listener = adoptServer(server, { handler });
      scene.defer(() => listener.close({ timeout: 0 }));
      const far = await scene.client(listener.address);
      await far.closeOnEnd();
      await far.send(GET);
      await arrived.promise;
      expect(await listener.close({ timeout: 50_000 })).toEqual({ forced: 0 });
      expect(peer.closeInfo?.reason).toBe("complete");
    });
  });
}
