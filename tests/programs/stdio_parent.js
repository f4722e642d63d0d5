// Starts the command in its arguments, prints that child's pid, and passes its own input on to it.

import { spawn } from "node:child_process";

const [command, ...args] = process.argv.slice(2);
const child = spawn(command, args, { stdio: ["pipe", "inherit", "inherit"] });
console.log(`pid ${child.pid}`);
process.stdin.on("data", (data) => child.stdin.write(data));
process.stdin.on("end", () => child.stdin.end());
child.on("exit", (code) => process.exit(code ?? 1));
