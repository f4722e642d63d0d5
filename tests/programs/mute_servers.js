// Servers that accept and say nothing, outside the process that is protected.

import { once } from "node:events";
import net from "node:net";
import { offer } from "../../scripts/common/remote.js";

await offer({
  async listen(places) {
    for (const place of places) {
      await once(
        net.createServer((socket) => socket.on("error", () => {})).listen(place),
        "listening",
      );
    }
  },
});
