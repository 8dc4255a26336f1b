import type { JSX } from 'preact';
import type { DatasetStatus, SnapshotReport, StatusReport } from '../../api/index.js';
import { describeSince, describeStore, describeVerdict } from '../../api/status-wording.js';
import { formatAge, formatSize } from '../../util/wording.js';
import { Ask } from './asking.js';
import { Table, type Column } from './parts.js';
import { hrefOf } from './route.js';
import { shown } from './text.js';
import { Marks } from './timeline.js';

const RECENT_MARKS = 20;

function columnsFor(snapshots: readonly SnapshotReport[]): Column<DatasetStatus>[] {
  return [
    ['Dataset', ({ dataset }) => <a href={hrefOf({ view: 'dataset', dataset })}>{shown(dataset)}</a>, 'name'],
    ['Last good backup', ({ lastBackup }) => (lastBackup ? formatAge(lastBackup) : 'never')],
    ['Trouble', describeSince],
    [
      'Recent',
      ({ dataset }) => <Marks snapshots={snapshots.filter((own) => own.dataset === dataset).slice(-RECENT_MARKS)} />,
      'minor',
    ],
    ['Size', ({ newest }) => newest && formatSize(newest.logicalBytes), 'number minor'],
    ['Files', ({ dataset, newest }) => newest && <a href={hrefOf({ view: 'folder', dataset })}>Browse</a>],
  ];
}

function Report({ status }: { status: StatusReport }): JSX.Element {
  return (
    <>
      <section class={status.ok ? 'banner good' : 'banner bad'}>
        <strong>{describeVerdict(status)}</strong>
        {status.problems.map(({ problem, fix }) => (
          <p>
            {shown(problem)}
            <code>{shown(fix)}</code>
          </p>
        ))}
      </section>
      <Ask name="snapshots">
        {(snapshots) => status.datasets.length > 0 && <Table items={status.datasets} columns={columnsFor(snapshots)} />}
      </Ask>
      <dl>
        {[
          ['Repository', status.repository],
          ['Mounted on', status.mountPoint ?? 'nothing'],
          ...describeStore(status),
        ].map(([heading, text = '']) => (
          <>
            <dt>{heading}</dt>
            <dd>{shown(text)}</dd>
          </>
        ))}
      </dl>
    </>
  );
}

export function Status(): JSX.Element {
  return (
    <>
      <h1>Status</h1>
      <Ask name="status">{(status) => <Report status={status} />}</Ask>
    </>
  );
}
