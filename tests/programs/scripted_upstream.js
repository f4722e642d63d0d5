// An HTTP upstream that behaves as each request's path says. It prints its port, and then at every
// change how many requests it has seen and how many are still open. Run it on Node.

import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { KiB, MiB, pattern } from "../../scripts/common/pattern.js";

const head = (framing) => `HTTP/1.1 200 OK\r\nConnection: close\r\n${framing}\r\n\r\n`;
const CHUNKED = head("Transfer-Encoding: chunked");
const chunk = (text) => `${text.length.toString(16)}\r\n${text}\r\n`;
const BLOCK = Buffer.from(chunk("x".repeat(64 * KiB)));

/** Writes until the other side has stopped taking it, or has gone. */
async function flood(socket) {
  socket.write(CHUNKED);
  for (let i = 0; i < 4096 && !socket.destroyed; i++) {
    const taken = new Promise((resolve) => socket.write(BLOCK, () => resolve(true)));
    // In two steps, so that a pause of this process does not pass for a stall.
    const stalled = async () => !await Promise.race([taken, sleep(200, false)]);
    if (await stalled() && await stalled()) return;
  }
}

const scripts = {
  silent() {},
  begun: (socket) => socket.write(CHUNKED + chunk("begun")),
  sized: (socket) => socket.write(`${head("Content-Length: 1000")}begun`),
  flood,
  whole(socket) {
    socket.write(head(`Content-Length: ${2 * MiB}`));
    socket.end(pattern(2 * MiB));
  },
  /** Takes five seconds, and is never quiet for long. */
  async slow(socket) {
    socket.write(CHUNKED);
    for (let i = 0; i < 50; i++) socket.write(await sleep(100, chunk(".")));
    socket.end(chunk(""));
  },
};

const counts = { seen: 0, open: 0 };
const publish = () => console.log(JSON.stringify(counts));
const dying = [];

const server = net.createServer((socket) => {
  socket.on("error", () => {}).once("data", async (request) => {
    // "/begun/reset" runs the script "begun", and resets the connection at the next input on stdin.
    const [, script, death] = /^\w+ \/(\w+)\/?(\w*)/.exec(request);
    socket.on("close", () => (counts.open--, publish()));
    counts.open++;
    const done = scripts[script](socket);
    if (death) {
      await done;
      dying.push(() => death === "reset" ? socket.resetAndDestroy() : socket.destroy());
    }
    counts.seen++;
    publish();
  });
});

process.stdin.on("data", () => dying.splice(0).forEach((die) => die()));
process.stdin.on("end", () => process.exit());
server.listen({ host: "127.0.0.1", port: 0 }, () => {
  console.log(`port ${server.address().port}`);
  publish();
});
