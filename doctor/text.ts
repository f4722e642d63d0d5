/** The report for a person. It is plain ASCII, so that it survives any console or build log. */

import type { Check, Report } from "./report.ts";

export function asText(report: Report): string {
  const { runtime, version, platform, release, arch, checks, degraded, notes } = report;
  const system = [platform, release, arch].filter(Boolean).join(" ");
  return [
    [`Hangup on ${runtime} ${version}, ${system}`, ...notes].join("\n"),
    table([["Check", "Saw", "Promised", ""], ...checks.map(row)]),
    ...degraded.map(({ feature, why, remedy }) =>
      `Degraded: ${feature}\n  Why:     ${why}\n  To mend: ${remedy}`
    ),
    verdict(checks),
  ].join("\n\n");
}

function row({ name, saw, promised, ok }: Check): string[] {
  return [name, saw, promised.join(" or ") || "-", ok ? "ok" : "FAILED"];
}

function table(rows: string[][]): string {
  const width = (column: number) => Math.max(...rows.map((cells) => cells[column]!.length));
  return rows
    .map((cells) => cells.map((cell, column) => cell.padEnd(width(column))).join("  ").trimEnd())
    .join("\n");
}

function verdict(checks: readonly Check[]): string {
  const failed = checks.filter(({ ok }) => !ok).length;
  return failed === 0
    ? "Passed: all that the docs promise for this platform was seen."
    : `Failed: ${failed} of ${checks.length} checks saw less than the docs promise for this platform.`;
}
