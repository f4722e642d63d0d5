import http from "node:http";
import http2 from "node:http2";
import net from "node:net";
import tls from "node:tls";
import { adopt, adoptServer, type Options, protect, watch } from "hangup";

net.createServer((socket) => adopt(socket));
tls.createServer((socket) => watch(socket));
http2.createServer((_req, res) => watch(res));
http.createServer((req, res) => {
  fetch("http://localhost/", { signal: watch(res).signal });
  // @ts-expect-error: headers cannot be watched. A `req` has the type of a response that is received.
  watch(req.headers);
  watch(process.stdin);
});

const options: Options = { lingerTimeout: 1000 };
adoptServer(http.createServer(), options);
adoptServer(http2.createSecureServer());
// @ts-expect-error: a plain server has no responses
adoptServer(net.createServer());

using _ = protect({ filter: ({ remoteAddress }) => remoteAddress.port === 5432 });
