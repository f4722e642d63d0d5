// The judge's end of the control channel to server.js.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { runtimes } from "../../../scripts/common/toolchain.js";
import { Events } from "./waiting.js";

const PROGRAM = fileURLToPath(new URL("server.js", import.meta.url));
/** The source and the stack that Bun prints around an error's message. */
const EXCERPT = /^(\s|$|\d+ \|)/;

export class RemoteServer {
  /** Each distinct line that it has logged. */
  logged = new Set();
  /** Those that it has found by itself. */
  faults = [];
  #child;
  #events = new Map();
  #lastId = 0;
  #stopping = false;

  /** The server exits when this process does, since its stdin then ends. */
  static async start(runtime, args) {
    const server = new RemoteServer();
    const ready = server.#follow(0).when("ready");
    server.#spawn([...runtimes[runtime], PROGRAM, ...args]);
    return Object.assign(server, await ready);
  }

  #spawn([command, ...args]) {
    const child = this.#child = spawn(command, args);
    child.stdin.on("error", () => {});
    createInterface({ input: child.stdout }).on("line", (line) => {
      const { id, event, value, ...fault } = JSON.parse(line);
      if (event === "fault") this.faults.push(fault);
      else this.#events.get(id)?.fire(event, value);
    });
    createInterface({ input: child.stderr }).on("line", (line) => {
      if (!EXCERPT.test(line)) this.logged.add(line);
    });
    child.on("close", (code, signal) => {
      if (this.#stopping) return;
      const log = [...this.logged].join("\n");
      throw new Error(`${args.join(" ")} ended with ${signal ?? code}:\n${log}`);
    });
  }

  #follow = (id) => this.#events.set(id, new Events()).get(id);

  /** Opens a conversation about one exchange. `ask` ends it. */
  converse() {
    const id = ++this.#lastId;
    const { when } = this.#follow(id);
    const tell = (event) => void this.#child.stdin.write(`${JSON.stringify({ id, event })}\n`);
    const ask = (event) => (tell(event), when(event).finally(() => this.#events.delete(id)));
    return { id, when, tell, ask };
  }

  async stop() {
    this.#stopping = true;
    this.#child.stdin.end();
    await once(this.#child, "close");
  }
}
