// Sends a folder's files as a zip with archiver, and stops reading them when the client leaves.
// Set FOLDER. Try: curl --limit-rate 1k -o all.zip 127.0.0.1:8000, and press Ctrl-C.

import { once } from "node:events";
import { createReadStream } from "node:fs";
import { readdir } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { addAbortSignal } from "node:stream";
import { pipeline } from "node:stream/promises";
import { ZipArchive } from "archiver";
import { watch } from "hangup";

const sendTimeout = Number(process.env.SEND_TIMEOUT ?? 60_000);
const folder = process.env.FOLDER ?? "public";

async function addFiles(archive: ZipArchive, signal: AbortSignal): Promise<void> {
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    if (!entry.isFile()) continue;
    // Not `archive.file()`: nothing can close a file that archiver has opened, not even `abort()`.
    const file = addAbortSignal(signal, createReadStream(join(folder, entry.name)));
    archive.append(file.on("error", (error) => archive.destroy(error)), { name: entry.name });
    // One file is open at a time.
    await once(archive, "entry", { signal });
  }
  await archive.finalize();
}

const server = createServer(async (_req, res) => {
  const { signal } = watch(res, { sendTimeout, destroy: true });
  const archive = new ZipArchive({ store: true });
  res.setHeader("content-type", "application/zip");
  try {
    await Promise.all([pipeline(archive, res, { signal }), addFiles(archive, signal)]);
  } catch (error) {
    // "local" is a failure on this side, for which `pipeline` has destroyed the response.
    if (!signal.aborted || signal.reason.info.reason === "local") console.error(error);
    res.destroy();
  }
});

server.listen(Number(process.env.PORT ?? 8000), "127.0.0.1", () => {
  console.log("Listening on", server.address());
});
