import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["tests/**/*.test.js"],
    exclude: [
      // These are `npm run check -- proxies`.
      "tests/proxies/**",
      ..."Bun" in globalThis ? [] : ["**/bun_*"],
      // These run POSIX commands and send POSIX signals.
      ...process.platform === "win32" ? ["**/pipe_process*", "**/examples*"] : [],
    ],
    // A watchdog, not a measure: it only has to outlast the slowest case on a loaded machine.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    pool: "forks",
    // Loading the source once for each worker, and not for each file, saves a third of the CPU.
    isolate: false,
    maxWorkers: 6,
    reporters: ["dot"],
    maxConcurrency: 16,
  },
});
