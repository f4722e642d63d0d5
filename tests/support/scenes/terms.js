// What the generator, both ends and the rule agree on.

import { Buffer } from "node:buffer";
import { MiB, pattern } from "../../../scripts/common/pattern.js";

export const BUDGET = 10_000;

/** What an owner gets on top of the budget and its 25%, for a loaded machine. */
export const SLACK = 2000;

/** The bytes that a far end sends in mid-outage. */
export const TRICKLE = 700;

export const SERVERS = ["net server", "tls server", "http server"];
export const OWNERS = [...SERVERS, "net client", "tls client", "http client", "fetch"];

export const isServer = ({ owner }) => SERVERS.includes(owner);
export const isTls = ({ owner }) => owner.startsWith("tls");
export const isSocket = ({ owner }) => /^(net|tls)/.test(owner);
export const isHttpClient = ({ owner }) => owner === "http client" || owner === "fetch";
export const isTrickled = ({ trickleAt }) => trickleAt !== undefined;

const STREAM = Buffer.from(pattern(MiB));

/** Every stream is a start of the same bytes. This is `size` of them, from `offset`. */
export const bytesAt = (offset, size) => STREAM.subarray(offset, offset + size);

/** Counts a stream, and checks each byte. */
export class Tally {
  bytes = 0;
  intact = true;

  add(chunk) {
    this.intact &&= bytesAt(this.bytes, chunk.length).equals(chunk);
    this.bytes += chunk.length;
  }
}
