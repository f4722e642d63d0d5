// What docs/deploying.md says, for the tests to run and to hold it to.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

const page = readFileSync(new URL("../../docs/deploying.md", import.meta.url), "utf8");

/** The one code block in `language` that contains `mark`. */
export function codeBlock(language, mark = "") {
  const found = [...page.matchAll(/^```(\w+)\n([^]*?)^```/gm)]
    .filter(([, tag, code]) => tag === language && code.includes(mark));
  assert.equal(found.length, 1, `The page must have one ${language} block with "${mark}"`);
  return found[0][2];
}

/** Moves code to loopback and to other ports. `ports` maps the page's to the test's. */
export const relocated = (code, ports) =>
  code.replaceAll("0.0.0.0", "127.0.0.1").replace(/\b\d{4}\b/g, (port) => ports[port] ?? port);

function tableRow(label) {
  const line = page.split("\n").find((it) => it.startsWith(`| ${label} `));
  assert(line, `The page must have a row "${label}"`);
  return line.split("|").map((cell) => cell.trim());
}

/** The ms that the page promises for a way of leaving, or undefined where it promises none. */
export function statedLimit(label, proxy) {
  const cell = tableRow(label)[tableRow("The client").indexOf(proxy)];
  if (cell === "late") return undefined;
  assert.match(cell, /^\d+ s$/);
  return parseInt(cell) * 1000;
}
