import { codeOf, messageOf, systemError } from "../peer/close_info.ts";

/**
 * Runtimes disagree about these failures, and Deno names TLS ones only in prose. Each code stands
 * for all that its pattern matches, in the error's code, class or message.
 */
const FAMILIES: readonly (readonly [code: string, pattern: RegExp])[] = [
  ["ENOTFOUND", /ENOTFOUND|EAI_|getaddrinfo|failed to lookup address/],
  ["ERR_TLS_CERT_ALTNAME_INVALID", /ALTNAME|HOSTNAME_MISMATCH|not valid for name|NotValidForName/],
  ["CERT_HAS_EXPIRED", /CERT_HAS_EXPIRED|certificate expired|certificate: Expired/],
  [
    "ERR_TLS_CERT_UNTRUSTED",
    /SELF_SIGNED|UNABLE_TO_(GET|VERIFY)|^CERT_|INVALID_(CA|PURPOSE)|peer cert/,
  ],
];

/** Marks a failure that came after TCP had connected and before TLS was established. */
export function handshakeFailure(cause: unknown): Error {
  return systemError(familyOf(cause) ?? "ERR_TLS_HANDSHAKE", messageOf(cause), cause);
}

/** The error for a failed `listen` or `connect`, with the same `code` on every runtime. */
export function openingFailure(action: string, cause: unknown): unknown {
  const code = familyOf(cause) ?? codeOf(cause);
  if (code === undefined) return cause;
  return systemError(code, `Cannot ${action}: ${code}: ${messageOf(cause)}`, cause);
}

function familyOf(error: unknown): string | undefined {
  const text = `${codeOf(error) ?? ""} ${messageOf(error)}`;
  return FAMILIES.find(([, pattern]) => pattern.test(text))?.[0];
}
