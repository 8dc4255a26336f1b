import type { JSX } from 'preact';
import type { SnapshotReport } from '../../api/index.js';
import { formatSize } from '../../util/wording.js';
import { pageAt } from '../paging.js';
import { Ask } from './asking.js';
import { Outcome, PagedTable, type Column } from './parts.js';
import { hrefOf, type Route } from './route.js';
import { formatDate, shown } from './text.js';

/** A mark for each snapshot, oldest first. It repeats a table, so the keyboard passes it over. */
export function Marks({ snapshots }: { snapshots: readonly SnapshotReport[] }): JSX.Element {
  return (
    <div class="marks" aria-hidden="true">
      {snapshots.map(({ dataset, snapshot, outcome, time, shock }) => (
        <a
          class={shock ? `${outcome} shock` : outcome}
          tabIndex={-1}
          href={hrefOf({ view: 'folder', dataset, snapshot })}
          title={`${formatDate(time)}: ${outcome}${shock ? `; ${shock}` : ''}`}
        />
      ))}
    </div>
  );
}

export function notesOn({ cause, label, pinned, purged, shock }: SnapshotReport): string {
  const notes = [
    cause,
    shock && `shock: ${shock}`,
    label && `label ${label}`,
    pinned && 'pinned',
    purged && 'a path is purged',
  ];
  return shown(notes.filter(Boolean).join('; '));
}

const COLUMNS: Column<SnapshotReport>[] = [
  [
    'Made',
    ({ dataset, snapshot, time }) => <a href={hrefOf({ view: 'folder', dataset, snapshot })}>{formatDate(time)}</a>,
  ],
  [
    'Outcome',
    (own) => (
      <>
        <Outcome outcome={own.outcome} /> <span class="muted">{notesOn(own)}</span>
      </>
    ),
    'wide',
  ],
  ['Files', ({ files }) => files.toLocaleString(), 'number minor'],
  ['Size', ({ logicalBytes }) => formatSize(logicalBytes), 'number'],
  ['New', ({ newBytes }) => formatSize(newBytes), 'number minor'],
  ['Compare', ({ dataset, snapshot }) => <a href={hrefOf({ view: 'changes', dataset, snapshot })}>Changes</a>, 'minor'],
];

export function Timeline({ route }: { route: Route }): JSX.Element {
  return (
    <>
      <h1>{shown(route.dataset ?? '')}</h1>
      <Ask name="snapshots" params={{ dataset: route.dataset }}>
        {(snapshots) => (
          <>
            <Marks snapshots={snapshots} />
            <p class="muted">
              {snapshots[0] &&
                `${snapshots.length.toLocaleString()} from ${formatDate(snapshots[0].time)} on. A dot marks a shock.`}
            </p>
            <PagedTable
              page={pageAt(snapshots.toReversed(), route)}
              route={route}
              columns={COLUMNS}
              empty="It has no snapshot."
            />
          </>
        )}
      </Ask>
    </>
  );
}
