// Run by Jest, with its defaults.

const express = require("express");
const request = require("supertest");
const { capabilities, watch } = require("hangup");

async function watchedRequest(answer, options) {
  let peer;
  const app = express().get("/", (_req, res) => answer(res, peer = watch(res, options)));
  await request(app).get("/").expect(200);
  return await peer.closed;
}

test("a watched request is complete, with the kernel detector", async () => {
  expect(capabilities()).toEqual({ runtime: "node", kernel: true });
  const answer = (res, peer) => setTimeout(() => res.send(peer.tcpInfo().state), 100);
  expect((await watchedRequest(answer)).reason).toBe("complete");
});

test("fake timers do not stop the clock", async () => {
  jest.useFakeTimers();
  const probing = watch(new Request("http://localhost/")).probe();
  jest.useRealTimers();
  expect(await probing).toBe("unknown");
});
