// One HTTP/1 exchange as it looks on the wire, less what differs from run to run.

import net from "node:net";
import zlib from "node:zlib";
import { digest, pattern } from "../../scripts/common/pattern.js";

const DECODERS = { gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync };

/** `body` is text, or a number of bytes of the pattern. */
function encode({ method = "GET", path, version = "1.1", headers = {}, body, chunked }) {
  const bytes = typeof body === "number" ? pattern(body) : Buffer.from(body ?? "");
  const framing = chunked ? { "transfer-encoding": "chunked" } : { "content-length": bytes.length };
  const fields = Object.entries({
    host: "localhost",
    ...headers,
    ...body === undefined ? {} : framing,
  });
  const head = `${method} ${path} HTTP/${version}\r\n${
    fields.map((f) => `${f.join(": ")}\r\n`).join("")
  }\r\n`;
  const parts = chunked
    ? [head, `${bytes.length.toString(16)}\r\n`, bytes, "\r\n0\r\n\r\n"]
    : [head, bytes];
  return Buffer.concat(parts.map((part) => Buffer.from(part)));
}

function unchunk(raw) {
  const chunks = [];
  for (let at = 0, end; (end = raw.indexOf("\r\n", at)) >= 0;) {
    const size = parseInt(raw.toString("latin1", at, end), 16);
    if (size === 0) return { body: Buffer.concat(chunks), whole: true };
    chunks.push(raw.subarray(end + 2, end + 2 + size));
    at = end + size + 4;
  }
  return { body: Buffer.concat(chunks), whole: false };
}

function parse(raw, method) {
  const split = raw.indexOf("\r\n\r\n");
  if (split < 0) return { head: raw.toString("latin1"), body: Buffer.alloc(0), whole: false };
  const [head, rest] = [raw.toString("latin1", 0, split), raw.subarray(split + 4)];
  if (method === "HEAD" || /^\S+ (204|304)/.test(head)) return { head, body: rest, whole: true };
  if (/^transfer-encoding: chunked/im.test(head)) return { head, ...unchunk(rest) };
  const length = /^content-length: (\d+)/im.exec(head)?.[1];
  return { head, body: rest, whole: rest.length >= Number(length) };
}

/** A compressor's output and a form's boundary are not the same twice. */
function summarise({ head, body, whole }) {
  const decode = DECODERS[/^content-encoding: (\w+)/im.exec(head)?.[1]];
  try {
    if (decode && body.length > 0) body = decode(body);
  } catch {
    body = Buffer.from("undecodable");
  }
  const boundary = /boundary="?([-\w]+)/.exec(head)?.[1] ?? "\0no boundary";
  const lines = head.replaceAll(boundary, "").split("\r\n").filter((line) => !/^date:/i.test(line));
  const text = body.toString("latin1").replaceAll(boundary, "");
  return {
    head: lines,
    body: text.length < 200 ? text : digest(Buffer.from(text, "latin1")),
    whole,
  };
}

/** Ends when the response is whole, or else when the server closes. */
export function exchange(port, request) {
  return new Promise((resolve) => {
    let raw = Buffer.alloc(0);
    const socket = net.connect(port, "127.0.0.1").on("error", () => {});
    socket.on("data", (chunk) => {
      raw = Buffer.concat([raw, chunk]);
      if (parse(raw, request.method).whole) socket.destroy();
    });
    socket.on("close", () => resolve(summarise(parse(raw, request.method))));
    socket.write(encode(request));
  });
}
