// Another thread's worst timing, played by hand: between the check of a socket and the next call,
// the socket's number comes to stand for a locked file.

import { readFileSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { expect } from "vitest";
import { loadKernel } from "../../../runtimes/current.ts";
import { SocketPin } from "../../../runtimes/linux/socket_pin.ts";
import { runtime, test } from "../../support/harness.js";

const O_RDWR = 2;
const F_TLOCK = 2;

function bindLockf() {
  const types = ["i32", "i32", "i64"];
  if (runtime === "node") {
    const koffi = createRequire(import.meta.url)(`@koromix/koffi-linux-${process.arch}`);
    return koffi.load("libc.so.6").func("lockf", "int", ["int", "int", "int64_t"]);
  }
  const { dlopen } = runtime === "deno" ? Deno : process.getBuiltinModule("bun:ffi");
  const lockf = runtime === "deno"
    ? { parameters: types, result: "i32" }
    : { args: types, returns: "i32" };
  return dlopen("libc.so.6", { lockf }).symbols.lockf;
}

test("a number that is reused for a file is not touched, and keeps its locks", ({ scene }) => {
  scene.needsKernel();
  const { sys } = loadKernel();
  const file = scene.path("locked");
  writeFileSync(file, "");
  const fd = sys.libc.open(Buffer.from(`${file}\0`), O_RDWR);
  scene.defer(() => sys.libc.close(fd));
  bindLockf()(fd, F_TLOCK, 0);
  const isLocked = () =>
    readFileSync(`/proc/self/fdinfo/${fd}`, "utf8").includes(`:${statSync(file).ino} `);

  const firstAnswer = [42];
  const racing = { libc: sys.libc, cookie: (fd) => firstAnswer.pop() ?? sys.cookie(fd) };
  expect(new SocketPin(racing).with(fd, 42, () => "touched")).toBe(undefined);
  expect(isLocked()).toBe(true);

  // The obvious way to pin a descriptor would have dropped the lock.
  sys.closeDuplicate(sys.duplicate(fd));
  expect(isLocked()).toBe(false);
});
