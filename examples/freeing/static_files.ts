// Serves a folder with sirv, and closes the file of a client that has left or has stopped reading.
// Set FOLDER. Try: curl --limit-rate 1k 127.0.0.1:8000/a-large-file, and press Ctrl-C.

import { createServer } from "node:http";
import sirv from "sirv";
import { watch } from "hangup";

const sendTimeout = Number(process.env.SEND_TIMEOUT ?? 60_000);
const serveFile = sirv(process.env.FOLDER ?? "public");

const server = createServer((req, res) => {
  // sirv pipes the file into the response itself, and never closes it if the pipe comes apart.
  watch(res, { destroySources: true, destroy: true, sendTimeout });
  serveFile(req, res);
});

server.listen(Number(process.env.PORT ?? 8000), "127.0.0.1", () => {
  console.log("Listening on", server.address());
});
