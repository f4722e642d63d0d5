/** Node's way to libc: the addon in koffi's package for this platform, which has no install script. */

import { builtin, currentProcess } from "../adapters/node/builtins.ts";
import { messageOf } from "../core/peer/close_info.ts";
import {
  firstThatLoads,
  type Libc,
  type LibcFunctions,
  mapSignatures,
} from "./linux/calls/libc.ts";

declare const __filename: string;

interface Koffi {
  errno(): number;
  load(file: string): { func(name: string, result: string, parameters: string[]): unknown };
}

const TYPES = { i32: "int", usize: "size_t", buffer: "void *" };

export function loadLibc(files: readonly string[]): Libc {
  const koffi = requireAddon();
  const library = firstThatLoads(files, (file) => koffi.load(file));
  const functions = mapSignatures((name, parameters) =>
    library.func(name, "int", parameters.map((type) => TYPES[type]))
  ) as LibcFunctions;
  return { ...functions, errno: () => koffi.errno() };
}

/** A bundler does not see these calls of `require`, so it does not try to pack the addon. */
function requireAddon(): Koffi {
  const { createRequire } = builtin("node:module");
  const name = `@koromix/koffi-linux-${currentProcess().arch}`;
  // webpack and Turbopack may put a path of the build machine here, so the program's own is next.
  const bases = [ownLocation(), currentProcess().argv[1]].flatMap((base) => base ?? []);
  let failure: unknown;
  for (const base of bases) {
    // Under pnpm, a bundle finds the addon only by way of Hangup's own folder.
    for (const from of [() => base, () => createRequire(base).resolve("hangup/package.json")]) {
      try {
        return createRequire(from())(name);
      } catch (error) {
        failure ??= error;
      }
    }
  }
  const why = messageOf(failure).split("\n")[0];
  throw new Error(`on Node it needs the optional package ${name}, which did not load (${why})`);
}

/** File tracers follow this URL to a list of the addon's files, and webpack keeps it relative. */
function ownLocation(): string | undefined {
  try {
    return new URL("./cjs/addon.js", import.meta.url).href;
  } catch {
    // CommonJS has no `import.meta`.
    return typeof __filename === "string" ? __filename : undefined;
  }
}
