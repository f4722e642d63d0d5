// Runs long enough for a leak or a rare race to show. Linux only.
//
//   [SOAK=small] [ENDINGS=n] [SEED=n] npm run soak [-- runtime... part...]

import assert from "node:assert/strict";
import { enterNamespace } from "../common/namespace.js";
import { startRemote } from "../common/remote.js";
import { chosen, runtimesWithGc } from "../common/toolchain.js";
import { churn } from "./churn.js";
import { flood, FLOODS, floodWatched } from "./flood.js";

/** @import { Remote } from "../common/remote.js" */

const whyNot = enterNamespace();
assert.equal(whyNot, undefined, `Cannot make peers vanish: ${whyNot}`);

const small = process.env.SOAK === "small";
const seed = Number(process.env.SEED ?? 1);
const peers = small ? 300 : 2000;

/** @type {Record<string, (server: Remote, runtime: string) => Promise<string>>} */
const parts = {
  churn: (server) =>
    churn(server, Number(process.env.ENDINGS ?? (small ? 10_000 : 200_000)) / 2, seed),
  flood: (server, runtime) => flood(server, runtime, peers, FLOODS["in bulk"]),
  watched: (server) => floodWatched(server, peers),
  trickle: (server, runtime) => flood(server, runtime, peers, FLOODS["a byte at a time"]),
};

const [runtimeNames, partNames] = chosen(runtimesWithGc, parts);
for (const runtime of runtimeNames) {
  for (const part of partNames) {
    const server = startRemote(runtimesWithGc[runtime], new URL("server.js", import.meta.url));
    try {
      const figures = await parts[part](server, runtime);
      assert.equal(server.stderr, "");
      console.log(`${runtime}, ${part}: ${figures}`);
    } finally {
      await server.stop();
    }
  }
}
process.exit();
