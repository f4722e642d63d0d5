/** A child process, as an adapter presents it. */

export interface Exit {
  readonly code: number | null;
  readonly signal: string | null;
}

export interface ChildOutput {
  /** Starts the flow, and resolves at its end. */
  read(onChunk: (chunk: Uint8Array) => void): Promise<unknown>;
  pause(): void;
  resume(): void;
  destroy(): void;
}

export interface Child {
  readonly exited: Promise<Exit>;
  readonly outputs: readonly ChildOutput[];
  /** Resolves when the process has taken the chunk, or never will. */
  write(chunk: Uint8Array): Promise<unknown>;
  endInput(): void;
  destroyInput(): void;
  /** Signals the process and all that it started. Returns whether there was one to take it. */
  signal(signal: "SIGTERM" | "SIGKILL" | 0): boolean;
}
