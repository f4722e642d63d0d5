// The JSR package, from a local registry that holds exactly what `deno publish` would send.

import { createHash } from "node:crypto";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { once } from "node:events";
import { portOf } from "../common/serving.js";
import { environment, root, run, runtimes, tool } from "../common/toolchain.js";
import { emptyFolder, expectDetection, expectDoctor } from "./projects.js";

const { name, version, exports } = JSON.parse(readFileSync(join(root, "deno.json"), "utf8"));

/** By path within the registry. The dry run also fails on slow types. */
function registryFiles() {
  const env = { ...environment, NO_COLOR: "1" };
  const listed = run([tool("deno"), "publish", "--dry-run", "--allow-dirty"], {
    capture: true,
    env,
  });
  /** @type {Record<string, string>} */
  const files = {};
  /** @type {Record<string, object>} */
  const manifest = {};
  for (const [, url] of listed.matchAll(/^ +(file:\S+) \(/gm)) {
    const path = `/${relative(root, fileURLToPath(url))}`;
    const text = files[`/${name}/${version}${path}`] = readFileSync(new URL(url), "utf8");
    const checksum = `sha256-${createHash("sha256").update(text).digest("hex")}`;
    manifest[path] = { size: Buffer.byteLength(text), checksum };
  }
  files[`/${name}/meta.json`] = JSON.stringify({ versions: { [version]: {} } });
  files[`/${name}/${version}_meta.json`] = JSON.stringify({ manifest, exports });
  return files;
}

export async function checkJsr() {
  run([tool("deno"), "doc", "--lint", "mod.ts", "register.ts", "cli.ts"]);
  // On a thread of its own, because this one blocks while Deno runs.
  const registry = new Worker(new URL(import.meta.url), { workerData: registryFiles() });
  const [port] = await once(registry, "message");
  registry.unref();

  const cwd = emptyFolder();
  cpSync(join(root, "tests/consumer"), cwd, { recursive: true });
  for (
    const file of ["import.js", "register.js", "types.ts", "types_deno.ts"].map((file) =>
      join(cwd, file)
    )
  ) {
    writeFileSync(file, readFileSync(file, "utf8").replaceAll('"hangup', `"jsr:${name}`));
  }
  const env = {
    ...environment,
    JSR_URL: `http://127.0.0.1:${port}`,
    DENO_DIR: emptyFolder(),
    NO_PROXY: "127.0.0.1",
  };
  expectDetection([...runtimes.deno, "--quiet", "import.js"], true, { cwd, env });
  expectDetection([...runtimes.deno, "--quiet", "register.js"], true, { cwd, env });
  expectDetection([tool("deno"), "run", "--allow-net", "import.js"], false, { cwd, env });
  run([tool("deno"), "check", "--quiet", "--all", "types.ts", "types_deno.ts"], { cwd, env });

  const denoRun = [tool("deno"), "run", "--quiet", "--allow-net"];
  const cli = `jsr:${name}/cli`;
  expectDoctor([...denoRun, "--allow-ffi", cli], { runtime: "deno" }, { cwd, env });
  expectDoctor([...denoRun, cli], { runtime: "deno", remedy: /--allow-ffi/ }, { cwd, env });
}

if (!isMainThread) {
  const server = createServer(({ url = "" }, res) => {
    const type = url.endsWith(".ts") ? "text/typescript" : "application/json";
    res.writeHead(url in workerData ? 200 : 404, { "content-type": type }).end(workerData[url]);
  });
  parentPort?.postMessage(await portOf(server));
}
