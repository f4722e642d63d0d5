// Finds a WebSocket's dead peer with no ping, by watching the socket under the `ws` package.

import { WebSocketServer } from "ws";
import { watch } from "hangup";

const peerTimeout = Number(process.env.PEER_TIMEOUT ?? 30_000);
const server = new WebSocketServer({ host: "127.0.0.1", port: Number(process.env.PORT ?? 8000) });

server.on("connection", (webSocket, request) => {
  // `ws` sees every other ending by itself, and `destroy` lets it see this one.
  watch(request.socket, { peerTimeout, destroy: true })
    .onClose(({ reason }) => console.log(`The peer left: ${reason}`));
  webSocket.on("message", (data) => webSocket.send(data));
});
server.on("listening", () => console.log("Listening on", server.address()));
