export type Cell = string | number;

function format(cell: Cell): string {
  if (typeof cell === 'string') return cell;
  return Number.isInteger(cell) || cell >= 100 ? cell.toFixed(0) : cell.toPrecision(3);
}

/** As Markdown, ready for the docs. */
export function printTable(title: string, head: readonly string[], rows: readonly (readonly Cell[])[]): void {
  console.log(`\n${title}\n`);
  for (const row of [head, head.map(() => '---'), ...rows]) console.log(`| ${row.map(format).join(' | ')} |`);
}

export function percent(share: number): string {
  return `${format(100 * share)}%`;
}
