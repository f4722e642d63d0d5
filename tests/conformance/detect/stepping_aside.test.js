// Where the kernel detector cannot run, the rest works, with no prompt, warning or crash.

import { describe, expect } from "vitest";
import { deno, node } from "../../../scripts/common/toolchain.js";
import { runtime, test } from "../../support/harness.js";
import { report, withFewDescriptors } from "../../support/programs.js";

const [major, minor] = process.versions.node.split(".").map(Number);
const permissions = [
  major > 22 || (major === 22 && minor >= 13) ? "--permission" : "--experimental-permission",
  ...major >= 25 ? ["--allow-net"] : [],
  "--allow-fs-read=*",
  "--disable-warning=ExperimentalWarning",
];

const cases = [
  { name: "on another system", args: ["platform", "darwin"], why: /needs Linux.*darwin/ },
  { name: "on another processor", args: ["arch", "riscv64"], why: /riscv64|needs Linux/ },
  runtime === "deno" && {
    name: "with only --allow-net",
    command: [deno, "run", "--allow-net"],
    why: /--allow-ffi|needs Linux/,
  },
  runtime === "node" && {
    name: "under the permission model",
    command: [node, ...permissions],
    why: /koffi|needs Linux/,
  },
].filter(Boolean);

describe.concurrent("stepping aside", () => {
  test.for(cases)("$name", async ({ args, command, why }, { scene }) => {
    expect(await report(scene, "portable", args, { command })).toEqual({
      runtime,
      kernel: false,
      whyNot: expect.stringMatching(why),
      endings: ["eof", "eof"],
    });
  });

  test("for lack of descriptors, only until there are some", async ({ scene }) => {
    scene.needsKernel();
    expect(await report(scene, "starved", [], { command: withFewDescriptors }))
      .toEqual({ starved: false, later: true });
  });
});
