const BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----([^]*?)-----END \1-----/g;
const CONSTRUCTED = 0x20;
/** Certificates nest about ten deep. */
const MAX_DEPTH = 32;

/**
 * Rewrites PEM in the one form that every TLS library takes, from text that may be indented, have a
 * byte-order mark, or have `\n` spelt out. It must have a block whose label ends in `label`.
 */
export function tidyPem(text: string, label: string): { pem: string } | { fault: string } {
  const blocks = [...text.replace(/\\+[rn]/g, "\n").matchAll(BLOCK)];
  if (blocks.length !== text.split("-----BEGIN ").length - 1) {
    return { fault: "text with a block that has no END line" };
  }
  if (blocks.length === 0) return { fault: "text with no PEM block" };
  const wanted = blocks.filter(([, name]) => name!.endsWith(label));
  if (wanted.length === 0) return { fault: `text with no ${label} block` };
  let pem = "";
  for (const [block, name, body] of wanted) {
    if (/ENCRYPTED[ \r\n]/.test(block)) return { fault: "an encrypted key" };
    const base64 = body!.replace(/\s/g, "");
    if (!isDer(base64)) return { fault: `text with a damaged ${name} block` };
    pem += `-----BEGIN ${name}-----\n${base64.replace(/.{1,64}/g, "$&\n")}-----END ${name}-----\n`;
  }
  return { pem };
}

function isDer(base64: string): boolean {
  try {
    const bytes = atob(base64);
    return bytes.startsWith("\x30") && areElements(bytes, 0, bytes.length, 0);
  } catch {
    return false;
  }
}

/** Whether the range is filled exactly by elements, each a tag, a length and that many bytes. */
function areElements(bytes: string, at: number, end: number, depth: number): boolean {
  while (at < end && depth < MAX_DEPTH) {
    const tag = bytes.charCodeAt(at++);
    let length = bytes.charCodeAt(at++);
    if (length > 0x7f) {
      const last = at + length - 0x80;
      for (length = 0; at < last; at++) length = length * 256 + bytes.charCodeAt(at);
    }
    if (!(at + length <= end)) return false;
    if (tag & CONSTRUCTED && !areElements(bytes, at, at + length, depth + 1)) return false;
    at += length;
  }
  return at === end;
}
