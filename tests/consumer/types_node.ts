import http from "node:http";
import http2 from "node:http2";
import net from "node:net";
import tls from "node:tls";
import { adopt, watch } from "hangup";

net.createServer((socket) => adopt(socket));
tls.createServer((socket) => watch(socket));
http2.createServer((_req, res) => watch(res));
http.createServer((req, res) => {
  fetch("http://localhost/", { signal: watch(res).signal });
  // @ts-expect-error: it is the response that is watched
  watch(req);
});
