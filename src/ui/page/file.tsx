import type { JSX } from 'preact';
import type { Version } from '../../api/index.js';
import { formatSize } from '../../util/wording.js';
import { pageAt } from '../paging.js';
import { Ask } from './asking.js';
import type { SnapshotProps } from './listings.js';
import { Download, HalfCopyMark, PagedTable, type Column } from './parts.js';
import { dateOf } from './picker.js';
import { hrefOf, routeTo } from './route.js';
import { formatDate } from './text.js';

export function File({ route, snapshots }: SnapshotProps): JSX.Element {
  const { dataset, snapshot, path } = route;
  const columns: Column<Version>[] = [
    ['First seen', ({ firstSnapshot }) => dateOf(snapshots, firstSnapshot), 'minor'],
    [
      'Last seen',
      (version) => (
        <>
          <a href={hrefOf(routeTo(version, 'file'))}>{dateOf(snapshots, version.snapshot)}</a>
          <HalfCopyMark snapshot={version.snapshot} />
        </>
      ),
    ],
    ['Snapshots', ({ snapshotCount }) => snapshotCount.toLocaleString(), 'number minor'],
    ['Modified', ({ mtime }) => formatDate(mtime), 'minor'],
    ['Size', ({ size }) => formatSize(size), 'number'],
    ['Get', (version) => <Download at={version} type={version.type} />],
  ];
  return (
    <>
      <h2>In this snapshot</h2>
      <Ask name="preview" params={{ dataset, snapshot, path }}>
        {({ text, isWhole }) => (
          <>
            <p>
              <Download at={route} type="file" />{' '}
              <span class="muted">
                {text === null
                  ? 'It is not text.'
                  : isWhole
                    ? text === '' && 'It is empty.'
                    : 'This is only its start.'}
              </span>
            </p>
            {text && (
              <pre tabIndex={0} aria-label="Its text">
                {text}
              </pre>
            )}
          </>
        )}
      </Ask>
      <h2>Its versions</h2>
      <Ask name="versions" params={{ dataset, path }}>
        {(versions) => (
          <PagedTable page={pageAt(versions.toReversed(), route)} route={route} columns={columns} empty="" />
        )}
      </Ask>
    </>
  );
}
