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

function bind(name, types) {
  if (runtime === "node") {
    const koffi = createRequire(import.meta.url)(`@koromix/koffi-linux-${process.arch}`);
    const names = { i32: "int", i64: "int64_t", buffer: "void *" };
    return koffi.load("libc.so.6").func(name, "int", types.map((type) => names[type]));
  }
  const { dlopen } = runtime === "deno" ? Deno : process.getBuiltinModule("bun:ffi");
  const signature = runtime === "deno"
    ? { parameters: types, result: "i32" }
    : { args: types.map((type) => type === "buffer" ? "ptr" : type), returns: "i32" };
  return dlopen("libc.so.6", { [name]: signature }).symbols[name];
}

test("a number that is reused for a file is not touched, and keeps its locks", ({ scene }) => {
  scene.needsKernel();
  const { sys } = loadKernel();
  const file = scene.path("locked");
  writeFileSync(file, "");
  const fd = bind("open", ["buffer", "i32"])(Buffer.from(`${file}\0`), O_RDWR);
  scene.defer(() => sys.libc.close(fd));
  bind("lockf", ["i32", "i32", "i64"])(fd, F_TLOCK, 0);
  const isLocked = () =>
    readFileSync(`/proc/self/fdinfo/${fd}`, "utf8").includes(`:${statSync(file).ino} `);

  const firstAnswer = [true];
  const racing = {
    libc: sys.libc,
    succeeded: (_, result) => result >= 0,
    is: (fd, id) => firstAnswer.pop() ?? sys.is(fd, id),
  };
  expect(new SocketPin(racing).with(fd, 42, () => "touched", () => undefined)).toBe(undefined);
  expect(isLocked()).toBe(true);

  // The obvious way to pin a descriptor would have dropped the lock.
  sys.closeDuplicate(sys.duplicate(fd));
  expect(isLocked()).toBe(false);
});
