/** One spelling for each address, without a zone, and with IPv4 taken out of its IPv6 form. */
export function canonicalIp(ip: string): string {
  if (!ip.includes(":")) return ip;
  const url = `http://[${ip.replace(/%.*|[[\]]/g, "")}]`;
  if (!URL.canParse(url)) return ip;
  const text = new URL(url).hostname.slice(1, -1);
  const mapped = /^::ffff:(\w+):(\w+)$/.exec(text);
  if (mapped === null) return text;
  return mapped.slice(1).map((hex) => parseInt(hex, 16)).flatMap((n) => [n >> 8, n & 255]).join(
    ".",
  );
}
