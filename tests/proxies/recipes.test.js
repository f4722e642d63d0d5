// The page's shutdown programs, as they stand but for the port.

import { once } from "node:events";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import http from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "vitest";
import { root, runtimes } from "../../scripts/common/toolchain.js";
import { codeBlock, relocated } from "./page.js";
import { freePort, startService, temporaryFolder, until } from "./rig.js";

const RECIPES = [
  ...Object.keys(runtimes).flatMap((runtime) => [[runtime, "createServer"], [runtime, "Fastify"]]),
  ["deno", "Deno.serve"],
  ["bun", "Bun.serve"],
];

function projectWith(defer, code) {
  const folder = temporaryFolder(defer);
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(root, join(folder, "node_modules/hangup"));
  symlinkSync(join(root, "node_modules/fastify"), join(folder, "node_modules/fastify"));
  const manifest = { type: "module", dependencies: { hangup: "*", fastify: "*" } };
  writeFileSync(join(folder, "package.json"), JSON.stringify(manifest));
  writeFileSync(join(folder, "app.js"), code);
  return folder;
}

/** On a new connection, which asks to be kept alive. */
async function get(port) {
  const agent = new http.Agent({ keepAlive: true });
  try {
    const [res] = await once(http.get({ host: "127.0.0.1", port, agent }), "response");
    return { body: await text(res), saysClose: res.headers.connection === "close" };
  } finally {
    agent.destroy();
  }
}

test.concurrent.for(RECIPES)(
  "%s, %s: goes on answering after SIGTERM, then cleans up and exits",
  async ([runtime, mark], { expect, onTestFinished }) => {
    const port = freePort();
    const cwd = projectWith(onTestFinished, relocated(codeBlock("ts", mark), { 8001: port }));
    const app = await startService(onTestFinished, [...runtimes[runtime], "app.js"], { port, cwd });
    expect(await get(port)).toEqual({ body: "hello", saysClose: false });

    app.child.kill("SIGTERM");
    await until(async () => (await get(port)).saysClose, "the drain begins");
    expect(await get(port)).toEqual({ body: "hello", saysClose: true });
    expect(app.output).not.toContain("closing the database");

    expect(await app.closed).toEqual([0, null]);
    expect(app.output.includes("closing the database")).toBe(mark === "Fastify");
  },
);
