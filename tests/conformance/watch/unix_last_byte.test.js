// On a Unix socket a write fails as soon as the client has closed, even an empty one. The client is
// in this process, so that the instant of its leaving can be chosen.

import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import http from "node:http";
import net from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { watch } from "../../../mod.ts";
import { KiB, MiB, pattern } from "../../../scripts/common/pattern.js";
import { test } from "../../support/harness.js";
import { GET } from "../../support/servers.js";

const ANSWERS = {
  "end(body)": (res, body) => res.end(body),
  "write(body), then end()": (res, body) => res.write(body) || setImmediate(() => res.end()),
};

const LEAVINGS = {
  "between two writes": (client) => client.destroy(),
  // A server reads before it writes, so the handler of a second request runs at just that instant.
  "at the instant of a write": (client) => client.write(GET),
};

/** Gives the verdict on a response of `size` bytes, whose client leaves when it has `wanted`. */
async function verdicts(scene, { answer, leave }, cases) {
  const folder = mkdtempSync(join(tmpdir(), "hangup-"));
  scene.defer(() => rmSync(folder, { recursive: true, force: true }));
  const path = join(folder, "socket");
  const server = http.createServer();
  scene.defer(() => server.close());
  await once(server.listen(path), "listening");
  const reasons = [];
  for (const [size, wanted] of cases) {
    const client = net.connect(path).on("error", () => {});
    let missing = wanted;
    client.once("data", (chunk) => missing += chunk.indexOf("\r\n\r\n") + 4);
    client.on("data", ({ length }) => {
      if ((missing -= length) <= 0 && !client.isPaused()) LEAVINGS[leave](client.pause());
    }).write(GET);
    const [, res] = await once(server, "request");
    const close = () => client.destroy();
    server.once("request", close);
    const { closed } = watch(res.setHeader("content-length", size));
    ANSWERS[answer](res, pattern(size));
    reasons.push((await closed).reason);
    if (!client.destroyed) await once(client, "close");
    server.off("request", close);
  }
  return reasons;
}

const steps = (count, step) => Array.from({ length: count }, (_, i) => (i + 1) * step);

const ways = Object.keys(ANSWERS).flatMap((answer) =>
  Object.keys(LEAVINGS).map((leave) => ({ answer, leave }))
);

describe.skipIf(process.platform === "win32").each(ways)("$answer, left $leave", (way) => {
  test("is complete if the client leaves with the last byte", async ({ scene }) => {
    const cases = steps(24, 53 * KiB).map((size) => [size, size]);
    expect(new Set(await verdicts(scene, way, cases))).toEqual(new Set(["complete"]));
  });

  test("is not if it leaves earlier", async ({ scene }) => {
    const cases = steps(24, 37 * KiB).map((wanted) => [4 * MiB, wanted]);
    expect(await verdicts(scene, way, cases)).not.toContain("complete");
  });
});
