// Starts the page's proxies and programs, each from a temporary folder.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import net from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isIsolated } from "../../scripts/common/namespace.js";
import { environment } from "../../scripts/common/toolchain.js";
import { codeBlock, relocated } from "./page.js";

assert(isIsolated(), "These tests need their own network: use `npm run check -- proxies`");

export const SERVERS = [
  ["node", "node:http"],
  ["deno", "node:http"],
  ["deno", "serve"],
  ["bun", "node:http"],
  ["bun", "serve"],
];

/** The namespace is ours alone, and the kernel hands out no port this low. */
let lastPort = 20_000;
export const freePort = () => ++lastPort;

export async function until(holds, what, timeout = 60_000) {
  for (const deadline = performance.now() + timeout; !await holds(); await sleep(100)) {
    assert(performance.now() < deadline, `Gave up waiting until ${what}`);
  }
}

const accepts = (port) =>
  new Promise((resolve) => {
    const socket = net.connect(port, "127.0.0.1", () => resolve(socket.destroy()));
    socket.on("error", () => resolve(false));
  });

/** `defer`, here and below, takes what is to be done after the test, last first. */
export function temporaryFolder(defer) {
  const folder = mkdtempSync(join(tmpdir(), "hangup-proxies-"));
  defer(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Starts a command, and waits until it listens on `port`. */
export async function startService(defer, [command, ...args], { port, cwd, env }) {
  const child = spawn(command, args, { cwd, env: { ...environment, ...env } });
  await once(child, "spawn");
  const service = { child, output: "", closed: once(child, "close") };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (bytes) => service.output = (service.output + bytes).slice(-10_000));
  }
  defer(async () => {
    child.kill("SIGKILL");
    await service.closed;
  });
  await until(() => {
    assert.equal(child.exitCode ?? child.signalCode, null, `${command} ended: ${service.output}`);
    return accepts(port);
  }, `${command} listens`);
  return service;
}

/** What stands around the page's lines: one process, with all its files in its own folder. */
const nginxFile = (lines) => `
  daemon off;
  master_process off;
  user root;
  pid nginx.pid;
  error_log stderr;
  events {}
  http {
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    ${lines}
  }`;

const PROXIES = {
  nginx: {
    file: nginxFile(codeBlock("nginx")),
    command: (folder, file) => ["nginx", "-p", folder, "-c", file],
  },
  HAProxy: {
    file: codeBlock("haproxy"),
    command: (_folder, file) => ["haproxy", "-db", "-f", file],
  },
  Caddy: {
    file: codeBlock("caddyfile"),
    command: (_folder, file) => ["caddy", "run", "--adapter", "caddyfile", "--config", file],
  },
};

/** Starts a proxy in front of two backend ports, and gives its own. */
export async function startProxy(defer, name, [first, second]) {
  const cwd = temporaryFolder(defer);
  const port = freePort();
  const file = join(cwd, "config");
  const ports = { 8080: port, 8001: first, 8002: second, 2019: freePort() };
  writeFileSync(file, relocated(PROXIES[name].file, ports));
  const env = { XDG_CONFIG_HOME: cwd, XDG_DATA_HOME: cwd };
  await startService(defer, PROXIES[name].command(cwd, file), { port, cwd, env });
  return port;
}
