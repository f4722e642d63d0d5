// Prints how its standard input ended, and then what was in it.
//
//   watches_stdin.js reading|unread true|false    the second is the `kernel` option

import { text } from "node:stream/consumers";
import { watch } from "hangup";

const [mode, kernel] = process.argv.slice(2);
const alive = setTimeout(() => process.exit(1), 50_000);
const peer = watch(process.stdin, { kernel: kernel === "true" });
const reading = mode === "reading" ? text(process.stdin) : undefined;
console.log("watching");
if (mode === "file") {
  await new Promise((resolve) => setTimeout(resolve, 700));
  console.log(peer.closeInfo?.reason ?? "quiet");
} else console.log((await peer.closed).reason);
console.log(JSON.stringify(await (reading ?? text(process.stdin))));
console.log((await peer.closed).reason);
clearTimeout(alive);
