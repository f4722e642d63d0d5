// The three ways to hear of an ending.

import { expect } from "vitest";
import { HangupError } from "../../../mod.ts";
import { loggedErrors, sleep, test } from "../../support/harness.js";
import { tcpPair } from "../../support/pairs.js";

test("a listener that throws or rejects does not silence the others", async ({ scene }) => {
  const logged = loggedErrors(scene);
  const { near, far } = await tcpPair(scene);
  const heard = [];
  near.onClose(() => {
    throw new Error("thrown");
  });
  near.onClose(() => Promise.reject(new Error("rejected")));
  near.onClose((info) => heard.push(info));
  await far.reset();
  const info = await near.closed;
  await sleep(0);
  expect(heard).toEqual([info]);
  expect(logged.map(([, error]) => error.message)).toEqual(["thrown", "rejected"]);
});

test("a late listener is told, and a removed one is not", async ({ scene }) => {
  const { near } = await tcpPair(scene);
  const heard = [];
  near.onClose(() => heard.push("removed early"))();
  near.abort();
  near.onClose(() => heard.push("removed late"))();
  near.onClose(({ reason }) => heard.push(reason));
  await sleep(0);
  expect(heard).toEqual(["local"]);
});

test("the first cause wins", async ({ scene }) => {
  const { near, far } = await tcpPair(scene);
  await far.halfClose();
  const info = await near.closed;
  near.abort();
  expect(near.closeInfo).toBe(info);
  expect(await near.closed).toBe(info);
  expect(Object.isFrozen(info)).toBe(true);
});

test("the signal's reason is an AbortError that carries the info", async ({ scene }) => {
  const { near, far } = await tcpPair(scene);
  const { signal } = near;
  expect(signal.aborted).toBe(false);
  await far.reset();
  const info = await near.closed;
  expect(signal.reason).toBeInstanceOf(HangupError);
  expect(signal.reason).toMatchObject({ name: "AbortError", code: "ERR_HANGUP", info });
});

test("disposing closes the connection in order", async ({ scene }) => {
  const { near, far } = await tcpPair(scene);
  far.ended().then(() => far.halfClose());
  near.write("last words");
  await near[Symbol.asyncDispose]();
  expect(await far.receive()).toBe("last words");
  expect(await near.close()).toEqual({ clean: true });
});
