// Streams a shell pipeline's output as an HTTP response. When the client leaves, the pipeline and
// all that it started are ended. Try: curl -N 127.0.0.1:8000, and press Ctrl-C.

import { spawn } from "node:child_process";
import { createServer } from "node:http";
import { watch } from "hangup";

const COMMAND = "sleep 60 & echo $!; wait";

/** A negative id stands for the whole group. Returns whether it still had a member. */
function signalGroup(leader: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-leader, signal);
  } catch {
    return false;
  }
}

async function endGroup(leader: number): Promise<void> {
  let alive = signalGroup(leader, "SIGTERM");
  for (let i = 0; alive && i < 100; i++) {
    await new Promise((resolve) => setTimeout(resolve, 20));
    alive = signalGroup(leader, 0);
  }
  if (alive) signalGroup(leader, "SIGKILL");
}

const server = createServer((_req, res) => {
  // `detached` gives it a process group of its own. spawn's `signal` would end only the shell.
  const child = spawn("sh", ["-c", COMMAND], {
    detached: true,
    stdio: ["ignore", "pipe", "inherit"],
  });
  child.stdout.pipe(res, { end: false });
  // A failure cuts the response, so that the client does not take it for whole.
  child.on("error", () => res.destroy()).on(
    "close",
    (code) => code === 0 ? res.end() : res.destroy(),
  );
  watch(res, { destroy: true }).onClose(async ({ reason }) => {
    child.stdout.destroy();
    if (child.pid !== undefined) await endGroup(child.pid);
    console.log(`The pipeline was ended: ${reason}`);
  });
});

server.listen(Number(process.env.PORT ?? 8000), "127.0.0.1", () => {
  console.log("Listening on", server.address());
});
