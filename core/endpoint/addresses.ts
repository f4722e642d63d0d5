/** Reads the options that say where a socket goes, and how it is secured. */

import { OptionReader } from "../base/arguments.ts";
import type { Address } from "../peer/peer.ts";

export interface ServerTls {
  readonly cert: string;
  readonly key: string;
}

export interface ClientTls {
  readonly ca: string[] | undefined;
  /** The name or address that the certificate must be for. */
  readonly servername: string;
}

/** Linux's limit, which some runtimes enforce by silently cutting the path short. */
const MAX_PATH_BYTES = 107;

export function readAddress(read: OptionReader, leastPort: number): Address {
  const path = read.text("path");
  const hostname = read.text("hostname");
  const port = read.count("port", leastPort, 65_535);
  if (path === undefined) {
    if (port === undefined) throw read.wrong("port", 'a number unless "path" is given');
    return { hostname: hostname?.replace(/^\[(.+)\]$/, "$1") ?? "127.0.0.1", port };
  }
  for (const name of ["port", "hostname", "tls"]) {
    if (read.raw(name) !== undefined && read.raw(name) !== false) {
      throw read.wrong(name, 'left out when "path" is given');
    }
  }
  if (read.bytes("path")!.length > MAX_PATH_BYTES) {
    throw read.outOfRange("path", `at most ${MAX_PATH_BYTES} bytes long`);
  }
  return { path };
}

export function readServerTls(read: OptionReader): ServerTls | undefined {
  const tls = read.nested("tls");
  return tls && { cert: readPem(tls, "cert"), key: readPem(tls, "key") };
}

export function readClientTls(read: OptionReader, address: Address): ClientTls | undefined {
  const given = read.raw("tls");
  if (given === undefined || given === false || "path" in address) return undefined;
  const tls = new OptionReader(read.action, given === true ? {} : given, "tls");
  const ca = tls.raw("ca");
  return {
    ca: ca === undefined ? undefined : [ca].flat().map((pem) => readPem(tls, "ca", pem)),
    servername: tls.text("servername") ?? address.hostname,
  };
}

function readPem(read: OptionReader, name: string, value = read.raw(name)): string {
  const text = ArrayBuffer.isView(value) ? new TextDecoder().decode(value as Uint8Array) : value;
  if (typeof text === "string" && text.includes("-----BEGIN ")) return text;
  // The value is not quoted, as other errors do, because it may be a secret.
  const received = typeof text === "string" ? "text with no PEM block" : typeof text;
  throw new TypeError(`Cannot ${read.action}: "tls.${name}" must be PEM, received ${received}`);
}

export function formatAddress(address: Address): string {
  if ("path" in address) return address.path;
  const { hostname, port } = address;
  return hostname.includes(":") ? `[${hostname}]:${port}` : `${hostname}:${port}`;
}
