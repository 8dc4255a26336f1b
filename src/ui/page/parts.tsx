import type { ComponentChildren, JSX } from 'preact';
import type { SnapshotReport } from '../../api/index.js';
import type { Page } from '../paging.js';
import { encodeParams } from '../params.js';
import { hrefOf, routeTo, type Route } from './route.js';
import { shown } from './text.js';

const OUTCOME_TEXTS = {
  complete: '✓ complete',
  unknown: '? unknown',
  errors: '! with errors',
  interrupted: '✕ interrupted',
};

export function Outcome({ outcome }: Pick<SnapshotReport, 'outcome'>): JSX.Element {
  return <span class={`outcome ${outcome}`}>{OUTCOME_TEXTS[outcome]}</span>;
}

/** A link to a file or a folder of a snapshot. */
export function EntryLink({ at, type, name }: { at: Route; type: string; name: string }): JSX.Element {
  return (
    <a class={type} href={hrefOf(routeTo(at, type))}>
      <bdi>{shown(name)}</bdi>
      {type === 'directory' && '/'}
    </a>
  );
}

/** Where a list shows no outcomes, a file that may be half written must not pass for whole. */
export function HalfCopyMark({ snapshot }: Route): JSX.Element | null {
  return snapshot?.endsWith('-interrupted') ? <span class="outcome interrupted"> (interrupted backup)</span> : null;
}

/** Nothing for what has no contents. */
export function Download({ at: { dataset, snapshot, path }, type }: { at: Route; type: string }): JSX.Element | null {
  if (type !== 'file' && type !== 'directory') return null;
  const text = type === 'file' ? 'Download' : 'Download as tar';
  return (
    <a
      class="download"
      download
      href={`download?${encodeParams({ dataset, snapshot, path, type })}`}
      aria-label={`${text}: ${shown(path ?? dataset ?? '')}`}
    >
      {text}
    </a>
  );
}

/** `minor` columns give way on a narrow screen. */
export type Column<Item> = readonly [heading: string, cell: (item: Item) => ComponentChildren, classes?: string];

export function Table<Item>({
  items,
  columns,
}: {
  items: readonly Item[];
  columns: readonly Column<Item>[];
}): JSX.Element {
  return (
    <table>
      <thead>
        <tr>
          {columns.map(([heading, , classes]) => (
            <th scope="col" class={classes}>
              {heading}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {items.map((item) => (
          <tr>
            {columns.map(([, cell, classes]) => (
              <td class={classes}>{cell(item)}</td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

interface PagedProps<Item> {
  readonly page: Page<Item>;
  readonly route: Route;
  readonly columns: readonly Column<Item>[];
  readonly empty: string;
}

export function PagedTable<Item>({ page, route, columns, empty }: PagedProps<Item>): JSX.Element {
  const { items, offset, previous, next, total } = page;
  const linkTo = (start: number | null, text: string): ComponentChildren =>
    start === null ? (
      <span class="muted">{text}</span>
    ) : (
      <a href={hrefOf({ ...route, offset: String(start) })}>{text}</a>
    );
  const pager = (previous ?? next) !== null && (
    <nav class="bar" aria-label="Pages">
      {linkTo(previous, '← Previous')}
      <span>
        {(offset + 1).toLocaleString()} to {(offset + items.length).toLocaleString()}
        {total !== null && ` of ${total.toLocaleString()}`}
      </span>
      {linkTo(next, 'Next →')}
    </nav>
  );
  return (
    <>
      {pager}
      {items.length > 0 ? <Table items={items} columns={columns} /> : <p class="muted">{empty}</p>}
      {pager}
    </>
  );
}
