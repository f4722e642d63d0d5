import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["tests/proxies/*.test.js"],
    // A watchdog, not a measure.
    testTimeout: 280_000,
    // One file at a time, so that starting processes does not eat into another file's time limits.
    fileParallelism: false,
    maxConcurrency: 16,
    reporters: ["verbose"],
  },
});
