// Has one connection, which it does not read, and nothing else to wait for.

import { connect } from "hangup";

const kernel = process.argv[2] === "true";
const connection = await connect({ port: Number(process.argv[3]), kernel, readAhead: 0 });
console.log("connected");
connection.onClose(({ reason }) => console.log(reason));
