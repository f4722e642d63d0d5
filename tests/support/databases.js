// A real Redis and a real PostgreSQL on loopback, from the system's packages.

import { once } from "node:events";
import { chmodSync, existsSync, readdirSync, writeFileSync } from "node:fs";
import net from "node:net";
import { delimiter, join } from "node:path";
import { portOf } from "../../scripts/common/serving.js";
import { serverTls } from "./certificates.js";
import { launch } from "./programs.js";

const POSTGRES = "/usr/lib/postgresql";
const postgresBin = existsSync(POSTGRES) && join(POSTGRES, readdirSync(POSTGRES).at(-1), "bin");
const hasRedis = process.env.PATH.split(delimiter).some((it) =>
  existsSync(join(it, "redis-server"))
);

export const hasDatabases = hasRedis && postgresBin && existsSync(join(postgresBin, "postgres"));

async function freePort() {
  const server = net.createServer();
  const port = await portOf(server);
  await once(server.close(), "close");
  return port;
}

function tlsFiles(scene) {
  return Object.fromEntries(["cert", "key"].map((name) => {
    const file = scene.path(name);
    writeFileSync(file, serverTls[name]);
    chmodSync(file, 0o600);
    return [name, file];
  }));
}

export async function startRedis(scene) {
  const { cert, key } = tlsFiles(scene);
  const [redis, redisTls] = [await freePort(), await freePort()];
  const settings = {
    "bind": "127.0.0.1",
    "port": redis,
    "tls-port": redisTls,
    "tls-cert-file": cert,
    "tls-key-file": key,
    "tls-auth-clients": "no",
    "save": "",
  };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]);
  await launch(scene, ["redis-server", ...args]).printed(/Ready to accept/);
  return { redis, redisTls };
}

export async function startPostgres(scene) {
  const { cert, key } = tlsFiles(scene);
  const data = scene.path("data");
  // PostgreSQL refuses to run as root, which is who we are inside the test's namespace.
  const as = (name) => ["unshare", "--map-user=1000", "--map-group=1000", join(postgresBin, name)];
  const init = ["-D", data, "-U", "test", "-A", "trust", "--no-sync", "--no-locale"];
  const { code, stderr } = await launch(scene, [...as("initdb"), ...init]).finished;
  if (code !== 0) throw new Error(`initdb failed: ${stderr}`);
  const postgres = await freePort();
  const settings = {
    listen_addresses: "127.0.0.1",
    port: postgres,
    unix_socket_directories: "",
    ssl: "on",
    ssl_cert_file: cert,
    ssl_key_file: key,
  };
  const args = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
  const server = launch(scene, [
    "sh",
    "-c",
    'exec "$@" 2>&1',
    "sh",
    ...as("postgres"),
    "-D",
    data,
    ...args,
  ]);
  // An immediate shutdown, which takes its backends with it.
  scene.defer(() => (server.child.kill("SIGQUIT"), server.finished));
  await server.printed(/ready to accept/);
  return { postgres };
}
