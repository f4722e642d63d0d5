// A test authority, and its certificates for localhost, 127.0.0.1 and ::1. They guard nothing.

import { readFileSync } from "node:fs";

const read = (name) => readFileSync(new URL(`tls/${name}.pem`, import.meta.url), "utf8");

export const ca = read("ca");
export const serverTls = { cert: read("cert"), key: read("key") };
export const expiredTls = { ...serverTls, cert: read("expired") };
