import { expect, test } from "vitest";
import { checkLayers, layerFaults } from "../../scripts/check/layers.js";

test("the source keeps to its layers", () => {
  expect(checkLayers).not.toThrow();
});

test.for([
  ["core/a.ts", 'import type { Socket } from "node:net";'],
  ["core/a.ts", 'export { builtin } from "../adapters/builtins.ts";'],
  ["core/a.ts", 'await import("../mod.ts");'],
  ["core/base/a.ts", 'import "../peer/peer.ts";'],
  ["core/watch/a.ts", 'import "../connection/inbox.ts";'],
  ["core/connection/a.ts", 'import "../watch/target.ts";'],
  ["core/protect/a.ts", 'import "../request/exchange.ts";'],
  ["core/request/a.ts", 'import "../endpoint/shutdown.ts";'],
  ["core/watch/a.ts", 'import "../request/delivery.ts";'],
  ["core/a.ts", "Deno.exit();"],
  ["adapters/a.ts", 'import "../runtimes/current.ts";'],
  ["runtimes/a.ts", 'import koffi from "koffi";'],
])("%s may not say %s", ([path, source]) => {
  expect(layerFaults(path, source)).toHaveLength(1);
});
