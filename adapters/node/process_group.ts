import type { ChildProcess } from "node:child_process";
import { now, sleep } from "../../core/base/clock.ts";
import { ignore } from "../../core/base/promises.ts";
import { builtin, currentProcess } from "./builtins.ts";

export interface Launch {
  readonly cwd: string | undefined;
  readonly env: Record<string, string | undefined> | undefined;
  readonly stderr: "inherit" | "ignore" | "pipe";
}

export interface Exit {
  readonly code: number | null;
  readonly signal: string | null;
}

const POLL = 10;
/** SIGKILL cannot be refused, but an orphan that nobody reaps would be waited on for ever. */
const KILL_WAIT = 250;

/** A child process, and all that it starts. Windows has no groups, so there it is the child alone. */
export class ProcessGroup {
  readonly child: ChildProcess;
  readonly exited: Promise<Exit>;
  #running = true;

  /** Rejects if the command cannot start. */
  static start(command: string, args: readonly string[], launch: Launch): Promise<ProcessGroup> {
    return new Promise((resolve, reject) => {
      const child = builtin("node:child_process").spawn(command, args, {
        cwd: launch.cwd,
        env: launch.env,
        stdio: ["pipe", "pipe", launch.stderr],
        detached: currentProcess().platform !== "win32",
      });
      const group = new ProcessGroup(child);
      child.on("error", reject).once("spawn", () => resolve(group));
    });
  }

  private constructor(child: ChildProcess) {
    this.child = child;
    // A process may close its input at any time.
    for (const pipe of child.stdio ?? []) pipe?.on("error", ignore);
    this.exited = new Promise((resolve) => {
      child.once("exit", (code, signal) => {
        this.#running = false;
        resolve({ code, signal });
      });
    });
  }

  /** SIGTERM, and SIGKILL for whatever is left after `grace`. Resolves when the group has gone. */
  async terminate(grace: number): Promise<void> {
    if (await this.#outlasts("SIGTERM", grace)) await this.#outlasts("SIGKILL", KILL_WAIT);
  }

  /** No signal follows the first sign that the group is empty: its number is then free for reuse. */
  async #outlasts(signal: "SIGTERM" | "SIGKILL", patience: number): Promise<boolean> {
    let alive = this.#signal(signal);
    for (const end = now() + patience; alive && now() < end; alive = this.#signal(0)) {
      await sleep(POLL);
    }
    return alive;
  }

  /** Returns whether there was a process to take it. */
  #signal(signal: "SIGTERM" | "SIGKILL" | 0): boolean {
    try {
      currentProcess().kill(-this.child.pid!, signal);
      return true;
    } catch {
      if (this.#running && signal !== 0) this.child.kill(signal);
      return this.#running;
    }
  }
}
