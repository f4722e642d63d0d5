// Bun's musl build, in a root that has musl and no glibc. npm has no musl build of Node, so Node's
// loader and koffi's musl addon are run inside that Bun.

import { cpSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { filesUnder } from "../common/files.js";
import { root, run } from "../common/toolchain.js";
import { cache, DOCTOR, freshFolder, fromDebian, install, smokeProject } from "./packages.js";

/** Debian builds libstdc++ for glibc alone. It loads on musl once these few names exist. */
const GLIBC_STAND_INS = `
  long getrandom(void *, unsigned long, unsigned);
  unsigned arc4random(void) { unsigned value; getrandom(&value, sizeof value, 0); return value; }
  int _dl_find_object(void) { return -1; }
  int __cpu_indicator_init(void) { return 0; }
  int __cxa_thread_atexit_impl(void) { return 0; }
  long __strftime_l(void) { return 0; }
  char __libc_single_threaded;
  unsigned __cpu_model[4];
`;

const ADDON_CHECK = `
  import { loadLibc } from "./runtimes/koffi.ts";
  import { linuxKernel } from "./runtimes/linux/kernel.ts";
  linuxKernel("x64", loadLibc);
  const mapped = await Bun.file("/proc/self/maps").text();
  console.log(mapped.includes("musl_x64/koffi.node") ? "smoke passed: the musl addon" : mapped);
`;

/** @type {(tarball: string, bun: string) => string} */
export function runOnMusl(tarball, bun) {
  install("/usr/bin/gcc", "gcc");
  const system = fromDebian("amd64", ["busybox-static", "libstdc++6", "musl"]);
  const jail = freshFolder(join(cache, "musl"));
  for (const name of ["bin", "lib", "proc", "dev", "tmp"]) freshFolder(join(jail, name));
  /** @type {(ending: string, to: string) => void} */
  const take = (ending, to) => void run(["cp", filesUnder(system, ending)[0], join(jail, to)]);
  take("x86_64-linux-musl/libc.so", "lib/ld-musl-x86_64.so.1");
  symlinkSync("ld-musl-x86_64.so.1", join(jail, "lib/libc.musl-x86_64.so.1"));
  take("/libstdc++.so.6", "lib");
  take("/libgcc_s.so.1", "lib");
  take("bin/busybox", "bin/sh");
  run(["cp", bun, join(jail, "bin")]);
  // libstdc++ asks for glibc's loader by this name.
  const loader = join(jail, "lib/ld-linux-x86-64.so.2");
  run(["gcc", "-shared", "-fPIC", "-nostdlib", "-x", "c", "-o", loader, "-"], {
    input: GLIBC_STAND_INS,
    capture: true,
  });

  const app = smokeProject(join(jail, "app"), tarball, "linux", "x64");
  for (const layer of ["core", "adapters", "runtimes"]) {
    cpSync(join(root, layer), join(app, layer), { recursive: true });
  }
  writeFileSync(join(app, "addon.js"), ADDON_CHECK);
  const script = `ip link set lo up && mount -t proc proc proc && mount --rbind /dev dev &&
    chroot . /bin/sh -c "cd /app && export PATH=/bin && bun smoke.mjs && bun addon.js &&
      bun ${DOCTOR}"`;
  return run(["unshare", "--net", "--mount", "sh", "-c", script], { cwd: jail, capture: true });
}
