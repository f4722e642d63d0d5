/** Reads the options that say how a socket is secured. */

import { OptionReader } from "../base/arguments.ts";
import type { Address } from "../peer/peer.ts";
import { tidyPem } from "./pem.ts";

export interface ServerTls {
  readonly cert: string;
  readonly key: string;
}

export interface ClientTls {
  readonly ca: string[] | undefined;
  /** The name or address that the certificate must be for. */
  readonly servername: string;
}

/** The runtimes' options that change who gets in or what is negotiated, and are not passed on. */
const UNSUPPORTED = "ALPNCallback ALPNProtocols alpnProtocols ciphers crl dhparam ecdhCurve " +
  "maxVersion minVersion pfx pskCallback secureContext secureOptions secureProtocol sigalgs";
const UNSUPPORTED_TO_LISTEN = "honorCipherOrder requestCert SNICallback";
const UNSUPPORTED_TO_CONNECT = "caCerts cert checkServerIdentity key minDHSize serverName " +
  "unsafelyDisableHostnameVerification";

export function readServerTls(read: OptionReader): ServerTls | undefined {
  const tls = read.raw("tls") === false ? undefined : read.nested("tls");
  if (tls === undefined) return undefined;
  refuseUnsupported(tls, UNSUPPORTED_TO_LISTEN);
  tls.uses(["cert", "key"]);
  return { cert: readPem(tls, "cert", "CERTIFICATE"), key: readPem(tls, "key", "PRIVATE KEY") };
}

export function readClientTls(read: OptionReader, address: Address): ClientTls | undefined {
  const given = read.raw("tls");
  if (given === undefined || given === false || "path" in address) return undefined;
  const tls = new OptionReader(read.action, given === true ? {} : given, "tls");
  refuseUnsupported(tls, UNSUPPORTED_TO_CONNECT);
  if (tls.raw("rejectUnauthorized") === false) throw unsupported(tls, "rejectUnauthorized");
  const ca = tls.uses(["ca", "servername", "rejectUnauthorized"]).raw("ca");
  return {
    ca: ca === undefined
      ? undefined
      : [ca].flat().map((it) => readPem(tls, "ca", "CERTIFICATE", it)),
    servername: tls.text("servername") ?? address.hostname,
  };
}

function refuseUnsupported(tls: OptionReader, more: string): void {
  const name = `${more} ${UNSUPPORTED}`.split(" ").find((name) => tls.raw(name));
  if (name !== undefined) throw unsupported(tls, name);
}

function unsupported({ action }: OptionReader, name: string): TypeError {
  const advice = "Make the socket with the runtime's own TLS, and pass it to adopt()";
  return new TypeError(`Cannot ${action}: "tls.${name}" is not supported. ${advice}`);
}

function readPem(read: OptionReader, name: string, label: string, value = read.raw(name)): string {
  const text = ArrayBuffer.isView(value) ? new TextDecoder().decode(value as Uint8Array) : value;
  const result = typeof text === "string" ? tidyPem(text, label) : { fault: typeof text };
  if ("pem" in result) return result.pem;
  // The value is not quoted, as other errors do, because it may be a secret.
  throw new TypeError(`Cannot ${read.action}: "tls.${name}" must be PEM, received ${result.fault}`);
}
