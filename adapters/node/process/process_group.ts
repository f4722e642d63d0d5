import type { ChildProcess } from "node:child_process";
import type { Readable } from "node:stream";
import { callSafely, ignore } from "../../../core/base/promises.ts";
import type { Child, ChildOutput, Exit } from "../../../core/connection/bridges/child.ts";
import { systemError } from "../../../core/peer/close_info.ts";
import { builtin, currentProcess } from "../builtins.ts";
import { endTree } from "./windows_processes.ts";

export interface Launch {
  readonly cwd: string | undefined;
  readonly env: Record<string, string | undefined> | undefined;
  readonly stderr: "inherit" | "ignore" | "pipe";
}

/** A child process, and all that it starts.  */
export class ProcessGroup implements Child {
  readonly #child: ChildProcess;
  readonly exited: Promise<Exit>;
  #running = true;
  #ending = false;

  /** Rejects if the command cannot start. */
  static start(command: string, args: readonly string[], launch: Launch): Promise<ProcessGroup> {
    return new Promise((resolve, reject) => {
      if (isWindows() && /\.(cmd|bat)$/i.test(command)) {
        const advice = `Run "cmd.exe" with ["/c", ${
          JSON.stringify(command)
        }], and trusted arguments`;
        throw systemError("EINVAL", `a batch file needs a shell. ${advice}`);
      }
      const child = builtin("node:child_process").spawn(command, args, {
        cwd: launch.cwd,
        env: launch.env,
        stdio: ["pipe", "pipe", launch.stderr],
        detached: !isWindows(),
      });
      const group = new ProcessGroup(child);
      child.on("error", reject).once("spawn", () => resolve(group));
    });
  }

  private constructor(child: ChildProcess) {
    this.#child = child;
    // A process may close its input at any time.
    for (const pipe of child.stdio ?? []) pipe?.on("error", ignore);
    this.exited = new Promise((resolve) => {
      child.once("exit", (code, signal) => {
        this.#running = false;
        resolve({ code, signal });
      });
    });
  }

  get outputs(): ChildOutput[] {
    return [this.#child.stdout, this.#child.stderr].flatMap((pipe) => pipe ? outputOf(pipe) : []);
  }

  write(chunk: Uint8Array): Promise<unknown> {
    const input = this.#child.stdin!;
    return new Promise((resolve) => input.writable ? input.write(chunk, resolve) : resolve(null));
  }

  endInput(): void {
    this.#child.stdin!.end();
  }

  destroyInput(): void {
    this.#child.stdin!.destroy();
  }

  signal(signal: "SIGTERM" | "SIGKILL" | 0): boolean {
    if (isWindows()) return this.#endOnWindows();
    try {
      currentProcess().kill(-this.#child.pid!, signal);
      return true;
    } catch {
      if (this.#running && signal !== 0) this.#child.kill(signal);
      return this.#running;
    }
  }

  /** Windows has no gentle signal. The tree goes first, since only a living parent shows it. */
  #endOnWindows(): boolean {
    if (!this.#running || this.#ending) return this.#running;
    this.#ending = true;
    endTree(this.#child.pid!).then((left) => {
      for (const id of left) callSafely(() => currentProcess().kill(id), undefined, ignore);
      this.#child.kill();
    });
    return true;
  }
}

function outputOf(pipe: Readable): ChildOutput {
  return {
    read: (onChunk) =>
      new Promise((resolve) =>
        pipe.on("data", onChunk).once("end", resolve).once("close", resolve)
      ),
    pause: () => pipe.pause(),
    resume: () => pipe.resume(),
    destroy: () => pipe.destroy(),
  };
}

function isWindows(): boolean {
  return currentProcess().platform === "win32";
}
