/** Reads the options that say where a socket goes. */

import type { OptionReader } from "../base/arguments.ts";
import type { Address } from "../peer/peer.ts";

/** `maxPathBytes` is the system's limit, which some runtimes enforce by cutting a path short. */
export function readAddress(read: OptionReader, leastPort: number, maxPathBytes: number): Address {
  const path = read.text("path");
  const hostname = read.text("hostname");
  const port = read.count("port", leastPort, 65_535, true);
  if (path === undefined) {
    if (port === undefined) throw read.wrong("port", 'a number unless "path" is given');
    const host = read.raw("host") === null ? undefined : read.text("host");
    const [name = "127.0.0.1", alias = name] = [hostname ?? host, host]
      .map((given) => given?.replace(/^\[(.+)\]$/, "$1"));
    if (alias !== name) throw read.wrong("host", `left out, or the same as "hostname" (${name})`);
    return { hostname: name, port };
  }
  for (const name of ["port", "hostname", "tls"]) {
    if (read.raw(name) !== undefined && read.raw(name) !== false) {
      throw read.wrong(name, 'left out when "path" is given');
    }
  }
  if (read.bytes("path")!.length > maxPathBytes) {
    throw read.outOfRange("path", `at most ${maxPathBytes} bytes long`);
  }
  return { path };
}
