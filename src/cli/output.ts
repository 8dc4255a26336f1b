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

/** Prints a list as it is found, as lines or as one JSON array. */
export class ListPrinter {
  readonly #isJson: boolean;
  #count = 0;

  constructor({ json = false }: ReportFlags) {
    this.#isJson = json;
  }

  /** Returns false once nobody reads any more. */
  print(item: unknown, line: string): boolean {
    if (this.#isJson) process.stdout.write(`${this.#count++ === 0 ? '[' : ','}${JSON.stringify(item)}`);
    else printLines([line]);
    return process.stdout.writable;
  }

  end(): void {
    if (this.#isJson) process.stdout.write(this.#count === 0 ? '[]\n' : ']\n');
  }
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
