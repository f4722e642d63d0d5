// Debian's kernel under full emulation, with no network device and no disk.

import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { filesUnder } from "../common/files.js";
import { run } from "../common/toolchain.js";
import { cache, freshFolder, fromDebian, install, smokeProject } from "./packages.js";

/** @type {Record<string, { cpu: string, package: string, console: string, qemu: string[] }>} */
const MACHINES = {
  arm64: {
    cpu: "arm64",
    package: "qemu-system-arm",
    console: "ttyAMA0",
    qemu: ["/usr/bin/qemu-system-aarch64", "-machine", "virt", "-cpu", "cortex-a72"],
  },
  amd64: {
    cpu: "x64",
    package: "qemu-system-x86",
    console: "ttyS0",
    qemu: ["/usr/bin/qemu-system-x86_64", "-cpu", "Nehalem"],
  },
};

/** What nftables needs, in the order of loading. */
const MODULES = ["crc32c_generic", "libcrc32c", "nfnetlink", "nf_tables"];

/**
 * Boots with these binaries in /bin, runs `commands` in the smoke project, and gives the console.
 * @type {(arch: string, tarball: string, binaries: string[], commands: string[]) => string}
 */
export function runInMachine(arch, tarball, binaries, commands) {
  const machine = MACHINES[arch];
  install(machine.qemu[0], machine.package);
  install("/usr/bin/cpio", "cpio");
  const kernel = fromDebian(arch, [`linux-image-cloud-${arch}`], /^linux-image-\d/);
  const system = fromDebian(
    arch,
    ["busybox-static", "libstdc++6", "nftables"],
    /^(busybox|lib|nft)/,
  );

  const image = freshFolder(join(cache, "image"));
  run(["cp", "--archive", `${system}/.`, image]);
  run(["rm", "-rf", join(image, "usr/share")]);
  run(["cp", ...binaries, join(image, "bin")]);
  const modules = MODULES.flatMap((name) => filesUnder(kernel, `/${name}.ko`));
  modules.forEach((file, i) => run(["cp", file, join(image, `${i}.ko`)]));
  smokeProject(join(image, "app"), tarball, "linux", machine.cpu);
  const init = [
    "#!/bin/busybox sh",
    "/bin/busybox --install -s /bin",
    "export PATH=/bin:/usr/sbin HOME=/tmp NO_COLOR=1 DENO_NO_UPDATE_CHECK=1 PATIENCE=6",
    "mkdir -p /proc /dev /tmp; mount -t proc proc /proc; mount -t devtmpfs dev /dev",
    "for module in /*.ko; do insmod $module; done",
    "ip link set lo up; uname -rm; cd /app",
    ...commands.map((command) => `${command} 2>&1 | cat`),
    "poweroff -f",
  ];
  writeFileSync(join(image, "init"), `${init.join("\n")}\n`, { mode: 0o755 });
  run(["sh", "-c", "find . | cpio --quiet --create --format=newc > ../image.cpio"], { cwd: image });

  const boot = join(kernel, "boot");
  const vmlinuz = readdirSync(boot).filter((name) => name.startsWith("vmlinuz"))[0];
  try {
    return run([
      ...machine.qemu,
      ..."-m 2048 -nodefaults -nic none -display none -serial stdio -no-reboot".split(" "),
      ...["-kernel", join(boot, vmlinuz), "-initrd", `${image}.cpio`],
      ...["-append", `console=${machine.console} quiet panic=-1`],
    ], { capture: true });
  } finally {
    for (const made of [image, `${image}.cpio`]) rmSync(made, { recursive: true });
  }
}
