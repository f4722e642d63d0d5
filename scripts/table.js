/** Lines up rows of text in columns. */
export function formatTable(rows) {
  const width = (column) => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const line = (row) => row.map((cell, column) => cell.padEnd(width(column))).join("  ").trimEnd();
  return rows.map(line).join("\n");
}
