import { expect, test } from "vitest";
import { capabilities } from "../../../mod.ts";
import { thisRuntime } from "../../../scripts/common/toolchain.js";

test("the suite runs in the runtime that it was started for", () => {
  const expected = process.env.HANGUP_RUNTIME ?? "node";
  expect([thisRuntime, capabilities().runtime]).toEqual([expected, expected]);
});
