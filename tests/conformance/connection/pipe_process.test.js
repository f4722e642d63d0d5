// pipeProcess() ends a process with its connection, and a connection with its process.

import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { describe, expect } from "vitest";
import { pipeProcess } from "../../../mod.ts";
import { eventually, rejection, sleep, test } from "../../support/harness.js";
import { tcpPair } from "../../support/pairs.js";
import { digest, KiB, MiB, pattern } from "../../../scripts/common/pattern.js";

const stateOf = (pid) =>
  spawnSync("ps", ["-o", "stat=", "-p", pid], { encoding: "utf8" }).stdout.trim();
/** An orphan is reaped by init, which may take its time. */
const hasDied = (pid) => /^(Z|$)/.test(stateOf(pid));

async function running(scene, script, { options, ...rest } = {}) {
  const { near, far } = await tcpPair(scene, options);
  return { near, far, done: pipeProcess(near, "sh", ["-c", script], rest) };
}

describe.concurrent("pipeProcess", () => {
  test("all output reaches a slow peer that neither sends nor closes", async ({ scene }) => {
    const options = { lingerTimeout: Infinity };
    const { far, done } = await running(scene, "head -c 8388608 /dev/zero; exit 3", { options });
    await far.resume(1);
    expect(await far.ended()).toEqual({ ending: "fin", received: digest(new Uint8Array(8 * MiB)) });
    expect(await done).toEqual({ code: 3, signal: null, endedFirst: "process" });
  });

  test("with allowHalfOpen, a FIN closes the input, and the output arrives", async ({ scene }) => {
    const { far, done } = await running(scene, "cat", { options: { allowHalfOpen: true } });
    await far.send(8 * MiB);
    await far.halfClose();
    expect(await far.ended()).toEqual({ ending: "fin", received: digest(pattern(8 * MiB)) });
    expect((await done).endedFirst).toBe("process");
  });

  test("each side is held back when the other does not read", async ({ scene }) => {
    const mark = scene.path("finished");
    const script = `head -c 67108864 /dev/zero; echo >${mark}`;
    const { near, far, done } = await running(scene, script, { options: { readAhead: KiB } });
    await far.stall();
    await far.flood();
    await sleep(300);
    expect(await near.probe()).not.toBe("closed");
    expect(() => readFileSync(mark)).toThrow(/ENOENT/);
    await far.reset();
    expect(await done).toMatchObject({ signal: "SIGTERM", endedFirst: "peer" });
  });

  test.for([["", "SIGTERM"], ["trap '' TERM;", "SIGKILL"]])(
    "when the peer leaves, the whole group is ended (%s %s)",
    async ([prelude, signal], { scene }) => {
      const script = `${prelude} sleep 100 & echo $$ $!; exec sleep 100`;
      const { far, done } = await running(scene, script, {
        gracePeriod: signal === "SIGKILL" ? 200 : 3000,
      });
      const [child, grandchild] = (await far.receive("\n")).trim().split(" ");
      expect([child, grandchild].map(hasDied)).toEqual([false, false]);
      await far.reset();
      expect(await done).toEqual({ code: null, signal, endedFirst: "peer" });
      expect([stateOf(child), hasDied(grandchild)]).toEqual(["", true]);
    },
  );

  test("after a FIN, the process gets its input and time to finish", async ({ scene }) => {
    const file = scene.path("received");
    const { far, done } = await running(scene, `sleep 0.3; cat >${file}; sleep 0.3; echo lost`, {
      gracePeriod: 20_000,
    });
    await far.send(900 * KiB);
    await far.halfClose();
    expect(await done).toEqual({ code: 0, signal: null, endedFirst: "peer" });
    expect(digest(readFileSync(file))).toBe(digest(pattern(900 * KiB)));
  });

  test("but not for ever", async ({ scene }) => {
    const { far, done } = await running(scene, "exec sleep 100", { gracePeriod: 100 });
    await far.send(900 * KiB);
    await far.halfClose();
    expect((await done).signal).toMatch(/SIGTERM|SIGKILL/);
  });

  test("a grandchild that holds the output does not hold the connection", async ({ scene }) => {
    const { far, done } = await running(scene, "sleep 100 & echo $!");
    expect((await far.ended()).ending).toBe("fin");
    expect((await done).code).toBe(0);
    const grandchild = (await far.receive()).trim();
    await eventually(() => hasDied(grandchild));
  });

  test("a peer that never reads does not hold a process that has exited", async ({ scene }) => {
    const { near, far } = await tcpPair(scene, { closeTimeout: 200 });
    await far.stall();
    near.write(new Uint8Array(32 * MiB));
    expect((await pipeProcess(near, "echo", ["last"])).code).toBe(0);
    expect(await near.close()).toEqual({ clean: false });
  });

  test("a process may close its input early", async ({ scene }) => {
    const { far, done } = await running(scene, "exec <&-; sleep 0.5; echo done");
    await far.send(8 * MiB);
    expect(await far.receive("\n")).toBe("done\n");
    expect((await done).code).toBe(0);
  });

  test.for([["ignore", "out\n"], ["peer", "err\nout\n"]])(
    "stderr: %s",
    async ([stderr, all], { scene }) => {
      const { far } = await running(scene, "echo err >&2; echo out", { stderr });
      await far.ended();
      expect((await far.receive()).split(/(?<=\n)/).sort().join("")).toBe(all);
    },
  );

  test("by default standard error does not reach the peer", async ({ scene }) => {
    const { far } = await running(scene, "echo >&2; echo out");
    expect((await far.ended()).received).toBe(digest("out\n"));
  });

  test("there is no shell, and cwd and env apply", async ({ scene }) => {
    const first = await tcpPair(scene);
    await pipeProcess(first.near, "echo", ["$HOME; *"]);
    expect(await first.far.receive("\n")).toBe("$HOME; *\n");
    const env = { PATH: process.env.PATH, WORD: "hello" };
    const { far } = await running(scene, "echo $WORD $(pwd)", { cwd: "/", env });
    expect(await far.receive("\n")).toBe("hello /\n");
  });

  test("a command that cannot start is named, and aborts the connection", async ({ scene }) => {
    const { near, far } = await tcpPair(scene);
    const error = await rejection(pipeProcess(near, "no-such-command"));
    expect([error.code, error.message]).toEqual([
      "ENOENT",
      expect.stringContaining("no-such-command"),
    ]);
    expect(near.closeInfo).toMatchObject({ reason: "local", cause: error });
    await far.ended();
  });

  test("bad arguments are named, and leave the connection alone", async ({ scene }) => {
    const { near } = await tcpPair(scene);
    const complaint = async (...args) => (await rejection(pipeProcess(...args))).message;
    expect(await complaint({}, "cat")).toMatch(/"connection" must be a Connection/);
    expect(await complaint(near, "")).toMatch(/"command"/);
    expect(await complaint(near, "cat", "-n")).toMatch(/"args" must be an array of strings/);
    expect(await complaint(near, "cat", [], { stderr: true })).toMatch(/"stderr"/);
    expect(await complaint(near, "cat", [], { gracePeriod: -1 })).toMatch(/"gracePeriod"/);
    expect(near.closeInfo).toBe(undefined);
  });
});
