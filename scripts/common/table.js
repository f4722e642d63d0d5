/**
 * Lines up rows of text in columns.
 * @type {(rows: string[][]) => string}
 */
export function formatTable(rows) {
  /** @type {(column: number) => number} */
  const width = (column) => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  /** @type {(row: string[]) => string} */
  const line = (row) => row.map((cell, column) => cell.padEnd(width(column))).join("  ").trimEnd();
  return rows.map(line).join("\n");
}
