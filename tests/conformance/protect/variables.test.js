// With the preload and variables alone, an operator can see, try and exempt.

import { describe, expect, vi } from "vitest";
import { readExemptions, readSwitch } from "../../../adapters/node/variables.ts";
import { test } from "../../support/harness.js";
import { preload, start } from "../../support/programs.js";

describe.concurrent("a program that knows nothing of Hangup", () => {
  /** The ports are below those that the kernel hands out, so no other test has them. */
  async function run(scene, env, count, wait, ...targets) {
    scene.needsKernel();
    scene.needsIsolation();
    const { stdout, stderr } = await start(
      scene,
      "tests/programs/operated.js",
      [count, wait, ...targets].map(String),
      { command: preload, env: { HANGUP_PEER_TIMEOUT: "2000", ...env } },
    ).finished;
    return { endings: Object.values(JSON.parse(stdout)), lines: stderr.trimEnd().split("\n") };
  }

  test("logs a loss: who, why, and after what silence", async ({ scene }) => {
    const { endings, lines } = await run(scene, { NODE_DEBUG: "hangup" }, 1, 30_000, "::1:7101");
    const line =
      /^HANGUP \d+: lost peer \[::1\]:7101 local \[::1\]:\d+: timeout \(kernel\), silent for (.*) s; ended by protect\(\)$/;
    expect([endings, lines]).toEqual([["ETIMEDOUT"], [expect.stringMatching(line)]]);
    expect(Number(line.exec(lines[0])[1])).toBeGreaterThanOrEqual(2);
  });

  test("a trial run ends nothing, and its log is bounded", async ({ scene }) => {
    const { endings, lines } = await run(
      scene,
      { HANGUP_DESTROY: " Off" },
      80,
      8000,
      "127.0.0.1:7102",
    );
    const leftOut = lines.map((line) => Number(/left out (\d+) lines/.exec(line)?.[1] ?? 0));
    expect(endings).toEqual(["open"]);
    expect(lines.filter((line) => /lost peer 127.0.0.1:7102 .*left open$/.test(line))).toHaveLength(
      50,
    );
    expect(leftOut.reduce((a, b) => a + b)).toBe(30);
  });

  test("leaves an ignored port and network untouched", async ({ scene }) => {
    const env = { HANGUP_IGNORE: "7103, 127.9.0.0/16," };
    const targets = ["127.0.0.1:7103", "127.9.3.4:7104", "127.10.3.4:7105"];
    expect(await run(scene, env, 1, 8000, ...targets))
      .toEqual({ endings: ["open", "open", "ETIMEDOUT"], lines: [""] });
  });

  test.for([["HANGUP_DESTROY", "nope"], ["HANGUP_IGNORE", "db.internal"]])(
    "%s=%s is an error at start",
    async ([name, value], { scene }) => {
      const options = { command: preload, env: { [name]: value } };
      const { code, stdout, stderr } = await start(
        scene,
        "tests/programs/shows_keepalive.js",
        [],
        options,
      )
        .finished;
      expect([code, stdout]).toEqual([1, ""]);
      expect(stderr).toMatch(new RegExp(`${name} must be .*, received "${value}"`));
    },
  );
});

describe("as people type them", () => {
  function withValue(value, read) {
    vi.stubEnv("TYPED", value);
    try {
      return read("TYPED");
    } finally {
      vi.unstubAllEnvs();
    }
  }

  test("a switch", () => {
    const read = (values) => values.map((value) => withValue(value, readSwitch));
    expect(read(["FALSE", "0", " no ", "oFF"])).toEqual([false, false, false, false]);
    expect(read(["True", "1", "yes", "ON", " "])).toEqual([true, true, true, true, undefined]);
  });

  const ends = (hostname, port = 1, localPort = 2) => ({
    localAddress: { hostname: "10.7.7.7", port: localPort },
    remoteAddress: { hostname, port },
  });

  test.for([
    ["5432", ends("10.0.0.1", 5432), ends("10.0.0.1", 5433)],
    [" 80 443\t,\n8080,", ends("::1", 1, 8080), ends("::1")],
    ["10.0.0.7", ends("10.0.0.7"), ends("10.0.0.8")],
    ["10.7.1.2/16", ends("10.7.255.1"), ends("10.8.0.1")],
    ["FD00::1", ends("fd00::1"), ends("fd00::2")],
    ["[::1]", ends("::1"), ends("127.0.0.1")],
    ["[fd00::]/8", ends("fd12::9"), ends("fe00::1")],
    ["[fd00::/8]", ends("fd12::9"), ends("fe00::1")],
    ["fe80::1%eth0", ends("fe80::1"), ends("fe80::2")],
    ["::FFFF:10.0.0.7", ends("10.0.0.7"), ends("10.0.0.8")],
    ["::/0", ends("2001:db8::1"), ends("10.0.0.8")],
    ["0.0.0.0/0", ends("10.0.0.8"), ends("2001:db8::1")],
  ])("the list %j", ([value, ignored, kept]) => {
    expect([ignored, kept].map(withValue(value, readExemptions))).toEqual([false, true]);
  });

  test.for([
    "0",
    "65536",
    "10.0.0",
    "10.0.0.0/33",
    "10.0.0.0/",
    "10.0.0.1:80",
    "[::1]:80",
    "[::1",
    "1-9",
  ])(
    "%j is refused by name",
    (value) => {
      expect(() => withValue(`80, ${value}`, readExemptions))
        .toThrow(/^Cannot protect: TYPED must be a list of ports/);
      expect(() => withValue(`80, ${value}`, readExemptions)).toThrow(JSON.stringify(value));
    },
  );
});
