import { printable } from '../util/raw-name.js';

export const EXIT = { failed: 1, usage: 2, damage: 3, filesMissing: 4 } as const;

export interface ReportFlags {
  readonly json?: boolean;
}

/** Prints a report as JSON, or as the lines that `describe` makes of it. */
export function printReport<Report>(flags: ReportFlags, report: Report, describe: (report: Report) => string[]): void {
  if (flags.json) process.stdout.write(`${JSON.stringify(report)}\n`);
  else printLines(describe(report));
}

export function printLines(lines: readonly string[]): void {
  if (lines.length > 0) process.stdout.write(`${lines.map(printable).join('\n')}\n`);
}

/** Prints a list as it is found, as lines or as one JSON array. It stops once nobody reads any more. */
export async function printList<Item>(
  { json }: ReportFlags,
  items: AsyncIterable<Item>,
  describe: (item: Item) => string,
): Promise<void> {
  let count = 0;
  for await (const item of items) {
    if (json) process.stdout.write(`${count++ === 0 ? '[' : ','}${JSON.stringify(item)}`);
    else printLines([describe(item)]);
    if (!process.stdout.writable) break;
  }
  if (json) process.stdout.write(count === 0 ? '[]\n' : ']\n');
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
