// Two backends that are replaced in turn, under keep-alive POSTs that are never retried. The
// benchmark and tests/proxies both use it.

import { spawn } from "node:child_process";
import { once } from "node:events";
import http from "node:http";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { environment, runtimes } from "../../common/toolchain.js";
import { slowWire } from "./slow_wire.js";

/** How long the clients keep an idle connection, as nginx does in docs/deploying.md. */
const IDLE = 2000;
/** Longer than that, with room for the pauses of a loaded machine. */
const DRAIN = 6000;
/** No process or load outlives this, whatever goes wrong. */
const WATCHDOG = 300_000;

const PROGRAM = fileURLToPath(new URL("restart_server.js", import.meta.url));

/** @typedef {{ port: number, terminate(): void }} Backend */

export class Rollout {
  /** The id of a request, for each time that a backend handled it. @type {string[]} */
  handled = [];
  /** The two addresses, which stay the same while the backends behind them change. @type {number[]} */
  ports = [];
  /** How many connections were sent to a backend that had been signalled. */
  lateConnections = 0;

  #command;
  #turn = 0;
  /** @type {Backend[]} */
  #routes = [];
  /** @type {Set<Backend>} */
  #signalled = new Set();
  /** @type {Promise<string | undefined>[]} */
  #exits = [];
  /** @type {(() => unknown)[]} */
  #cleanups = [];

  /**
   * @param {string} runtime
   * @param {string} kind "node:http" or "serve"
   * @param {string} contender
   */
  constructor(runtime, kind, contender) {
    this.#command = [...runtimes[runtime], PROGRAM, kind, contender, String(DRAIN)];
  }

  async start() {
    for (const slot of [0, 1]) {
      this.#routes.push(await this.#launch());
      const wire = await slowWire(() => {
        if (this.#signalled.has(this.#routes[slot])) this.lateConnections++;
        return this.#routes[slot].port;
      });
      this.#cleanups.push(wire.close);
      this.ports.push(wire.port);
    }
  }

  /**
   * Replaces the older backend, which may still be draining when this resolves. New connections go
   * to it until `lag` ms after its signal; if that is negative, until so long before.
   * @param {number} lag
   */
  async restart(lag) {
    const slot = this.#turn++ % 2;
    const old = this.#routes[slot];
    const fresh = await this.#launch();
    await Promise.all([
      sleep(Math.max(0, -lag)).then(old.terminate),
      sleep(Math.max(0, lag)).then(() => this.#routes[slot] = fresh),
    ]);
    // Lets the clients build up connections to the new one.
    await sleep(300);
  }

  /** Waits for the replaced backends to exit, and describes each that did so badly. */
  async retired() {
    return (await Promise.all(this.#exits.slice(0, -2))).filter((it) => it !== undefined);
  }

  /** After this, `handled` is complete. */
  async stop() {
    for (const cleanup of this.#cleanups.splice(0)) cleanup();
    await Promise.all(this.#exits);
  }

  /** @returns {Promise<Backend>} */
  async #launch() {
    const [command, ...args] = this.#command;
    const child = spawn(command, args, {
      env: environment,
      stdio: ["ignore", "pipe", "pipe"],
      timeout: WATCHDOG,
      killSignal: "SIGKILL",
    });
    this.#cleanups.push(() => child.kill("SIGKILL"));
    const exit = Promise.all([once(child, "close"), text(child.stderr)]).then((
      [[code, signal], stderr],
    ) => code === 0 ? undefined : `A backend ended with ${code ?? signal}: ${stderr}`);
    this.#exits.push(exit);
    const port = await new Promise((resolve, reject) => {
      const lines = createInterface({ input: child.stdout }).once("line", (first) => {
        lines.on("line", (id) => this.handled.push(id));
        resolve(Number(first));
      });
      exit.then((why) => reject(new Error(why)), reject);
    });
    const backend = {
      port,
      terminate: () => {
        this.#signalled.add(backend);
        child.kill("SIGTERM");
        setTimeout(() => child.kill("SIGKILL"), DRAIN + 30_000).unref();
      },
    };
    return backend;
  }
}

/**
 * Gives what went wrong, unless the answer is the id.
 * @type {(agent: http.Agent, port: number, id: string) => Promise<string | undefined>}
 */
const post = (agent, port, id) =>
  new Promise((resolve) => {
    const signal = AbortSignal.timeout(30_000);
    /** @type {(error: Error) => void} */
    const failed = (error) => resolve(error.message);
    http.request({ host: "127.0.0.1", port, method: "POST", agent, signal }, (res) => {
      text(res).then((body) => resolve(body === id ? undefined : `${res.statusCode}`), failed);
    }).on("error", failed).end(id);
  });

/**
 * Sends a POST about every `gap` ms, to each of `ports` in turn, until it is stopped.
 * @type {(name: string, ports: number[], gap: number) => { sent: string[], failures: string[], stop(): Promise<void> }}
 */
export function steadyPosts(name, ports, gap) {
  const agent = new http.Agent({ keepAlive: true, timeout: IDLE });
  /** @type {string[]} */
  const sent = [];
  /** @type {string[]} */
  const failures = [];
  let stopped = false;

  async function send() {
    const answers = [];
    for (let i = 0; !stopped && i < WATCHDOG / gap; i++) {
      const id = `${name} ${i}`;
      sent.push(id);
      const answer = post(agent, ports[i % ports.length], id);
      answers.push(answer.then((why) => why === undefined || failures.push(`${id}: ${why}`)));
      // Uneven, so that the load does not fall into step with the restarts.
      await sleep(gap * (0.5 + Math.random()));
    }
    await Promise.all(answers);
    agent.destroy();
  }

  const done = send();
  return { sent, failures, stop: () => (stopped = true, done) };
}
