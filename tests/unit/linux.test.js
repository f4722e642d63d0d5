// The parts of the kernel detector that one machine cannot try for real.

import { expect, test } from "vitest";
import { sleep } from "../../core/base/clock.ts";
import { abiFor } from "../../runtimes/linux/calls/abi.ts";
import { EpollPoller } from "../../runtimes/linux/epoll_poller.ts";
import { firstThatLoads } from "../../runtimes/linux/calls/libc.ts";
import { canonicalIp } from "../../runtimes/linux/calls/ip_text.ts";

/** An epoll that keeps `struct epoll_event` as the headers lay it out, in bytes. */
function recordingLibc(size, dataOffset) {
  const bytesOf = (words) => new Uint8Array(words.buffer);
  const libc = {
    data: new Map(),
    ready: [],
    waits: 0,
    epoll_create1: () => 3,
    epoll_ctl(_set, _operation, fd, event) {
      expect(event.byteLength).toBe(size);
      libc.data.set(fd, bytesOf(event).slice(dataOffset, dataOffset + 8));
      return 0;
    },
    epoll_wait(_set, events) {
      libc.waits++;
      const ready = libc.ready.splice(0);
      ready.forEach((fd, i) => bytesOf(events).set(libc.data.get(fd), i * size + dataOffset));
      return ready.length;
    },
  };
  return libc;
}

test.for([["x64", 12, 4], ["arm64", 16, 8]])(
  "on %s a tick is one call, and there is none while nobody waits",
  async ([arch, size, dataOffset]) => {
    const libc = recordingLibc(size, dataOffset);
    const poller = new EpollPoller(libc, abiFor(arch));
    const heard = [];
    const tickets = [10, 11, 12].map((fd, i) =>
      poller.add(fd, true, () => (heard.push(fd), tickets[i].remove()))
    );
    tickets[1].remove();
    libc.ready.push(12, 11, 10);
    await sleep(100);
    expect([heard, libc.waits]).toEqual([[12, 10], 1]);
  },
);

test("musl's name is tried when glibc's does not load", () => {
  const load = (file) => file.includes("musl") ? file : JSON.parse("");
  expect(firstThatLoads(abiFor("arm64").libcFiles, load)).toBe("libc.musl-aarch64.so.1");
  expect(() => firstThatLoads(["libc.so.6"], load)).toThrow(/libc did not load/);
});

test.for([
  ["0:0:0:0:0:0:0:1", "::1"],
  ["::ffff:127.0.0.1", "127.0.0.1"],
  ["[FE80::1%eth0]", "fe80::1"],
])("%s is spelt %s", ([given, canonical]) => {
  expect(canonicalIp(given)).toBe(canonical);
});
