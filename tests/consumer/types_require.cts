// deno-lint-ignore-file
import hangup = require("hangup");

const connecting: Promise<hangup.Connection> = hangup.connect({ port: 1 });
connecting.then((connection) => connection.close());
