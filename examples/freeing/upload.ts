// Takes an upload with multer, and removes its temporary file however the request ends.
// Try: curl -F file=@README.md '127.0.0.1:8000/?ms=9000', and press Ctrl-C.

import { createHash } from "node:crypto";
import { readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import express from "express";
import multer from "multer";
import { watch } from "hangup";

const peerTimeout = Number(process.env.PEER_TIMEOUT ?? 30_000);
const idleTimeout = Number(process.env.IDLE_TIMEOUT ?? 60_000);
const upload = multer({ dest: process.env.FOLDER ?? tmpdir(), limits: { fileSize: 16 << 20 } });

/** Stands in for slow work on the file, such as a conversion. It takes at most a minute. */
async function convert(path: string, ms: number, signal: AbortSignal): Promise<string> {
  await sleep(Math.min(ms, 60_000), undefined, { signal });
  return createHash("sha1").update(await readFile(path, { signal })).digest("hex");
}

const app = express();

// Ahead of multer, which removes a partial file only when the request is destroyed.
app.use((_req, res, next) => {
  res.locals.signal = watch(res, { peerTimeout, idleTimeout, destroy: true }).signal;
  next();
});

app.post("/", upload.single("file"), async (req, res) => {
  if (req.file === undefined) return void res.sendStatus(400);
  try {
    res.send(await convert(req.file.path, Number(req.query.ms ?? 0), res.locals.signal));
  } finally {
    // A whole file is yours to remove.
    await rm(req.file.path, { force: true });
  }
});

// A client that has left is no error to log. multer can report it before the watch does.
const ignoreDeparted: express.ErrorRequestHandler = (error, req, res, next) => {
  if (!res.locals.signal.aborted && !req.socket.destroyed) next(error);
};
app.use(ignoreDeparted);

const server = app.listen(Number(process.env.PORT ?? 8000), "127.0.0.1", () => {
  console.log("Listening on", server.address());
});
