export const EXIT = { failed: 1, usage: 2, damage: 3 } as const;

export interface ReportFlags {
  readonly json?: boolean;
}

/** Names come from users. A control character in one must not break a line or steer the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

/** Prints a report as JSON, or as the lines that `describe` makes of it. */
export function printReport<Report>(flags: ReportFlags, report: Report, describe: (report: Report) => string[]): void {
  if (flags.json) process.stdout.write(`${JSON.stringify(report)}\n`);
  else printLines(describe(report));
}

export function printLines(lines: readonly string[]): void {
  if (lines.length > 0) process.stdout.write(`${lines.map(printable).join('\n')}\n`);
}

export function printProblems(lines: readonly string[]): void {
  for (const line of lines) process.stderr.write(`varve: ${printable(line)}\n`);
}

export function alignColumns(rows: readonly (readonly string[])[]): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}
