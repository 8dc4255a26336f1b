import type { JSX } from 'preact';
import type { Change, Deleted, Found, Listed, SnapshotReport } from '../../api/index.js';
import { formatSize } from '../../util/wording.js';
import { Ask } from './asking.js';
import { Download, EntryLink, HalfCopyMark, PagedTable, type Column } from './parts.js';
import { dateOf, SnapshotPicker } from './picker.js';
import { goTo, joinPath, type Route } from './route.js';
import { formatDate, shown } from './text.js';

export interface SnapshotProps {
  readonly route: Route;
  /** Those of its dataset, oldest first. */
  readonly snapshots: readonly SnapshotReport[];
}

function entryColumns<Item extends Found | Listed>(
  placeOf: (item: Item) => Route,
  nameOf: (item: Item) => string,
  dated: Column<Item>,
): Column<Item>[] {
  return [
    [
      'Name',
      (item) => (
        <>
          <EntryLink at={placeOf(item)} type={item.type} name={nameOf(item)} />
          {'snapshot' in item && <HalfCopyMark snapshot={item.snapshot} />}
          {'target' in item && item.target !== null && <bdi class="muted"> → {shown(item.target)}</bdi>}
        </>
      ),
      'wide',
    ],
    ['Size', ({ size, type }) => (type === 'file' || size > 0) && formatSize(size), 'number'],
    dated,
    ['Get', (item) => <Download at={placeOf(item)} type={item.type} />, 'minor'],
  ];
}

export function Folder({ route }: { route: Route }): JSX.Element {
  const placeOf = ({ path }: Listed): Route => ({ ...route, path: joinPath(route.path, path) });
  const columns = entryColumns(placeOf, ({ path }) => path, ['Modified', ({ mtime }) => formatDate(mtime), 'minor']);
  return (
    <>
      <label class="bar">
        Filter
        <input
          type="search"
          defaultValue={route.filter}
          onInput={({ currentTarget }) => goTo({ ...route, filter: currentTarget.value, offset: undefined }, true)}
        />
      </label>
      <Ask name="folder" params={route}>
        {(page) => (
          <PagedTable
            page={page}
            route={route}
            columns={columns}
            empty={route.filter ? 'No name here has that.' : 'It is empty.'}
          />
        )}
      </Ask>
    </>
  );
}

export function DeletedFiles({ route, snapshots }: SnapshotProps): JSX.Element {
  const placeOf = ({ path, snapshot }: Deleted): Route => ({ ...route, snapshot, path: joinPath(route.path, path) });
  const columns = entryColumns(placeOf, ({ path }) => path, [
    'Last seen',
    ({ snapshot }) => dateOf(snapshots, snapshot),
    'minor',
  ]);
  return (
    <>
      <p class="muted">What older snapshots have in this folder or below it, and this one lacks.</p>
      <Ask name="deleted" params={route}>
        {(page) => <PagedTable page={page} route={route} columns={columns} empty="Nothing has been deleted here." />}
      </Ask>
    </>
  );
}

export function Changes({ route, snapshots }: SnapshotProps): JSX.Element {
  const before = snapshots[snapshots.findIndex(({ snapshot }) => snapshot === route.snapshot) - 1];
  const from = route.from ?? before?.snapshot ?? route.snapshot ?? '';
  const placeOf = ({ path, change }: Change): Route => ({
    ...route,
    path,
    snapshot: change === 'removed' ? from : route.snapshot,
  });
  const columns: Column<Change>[] = [
    ['Change', ({ change }) => <span class={`change ${change}`}>{change}</span>],
    [
      'Name',
      (item) => (
        <EntryLink at={placeOf(item)} type={item.type} name={item.path.slice(route.path ? route.path.length + 1 : 0)} />
      ),
      'wide',
    ],
    ['Get', (item) => <Download at={placeOf(item)} type={item.type} />, 'minor'],
  ];
  const empty = from === route.snapshot ? 'Choose another snapshot to compare it with.' : 'Nothing has changed here.';
  return (
    <>
      <div class="bar">
        <SnapshotPicker
          label="Since"
          snapshots={snapshots}
          chosen={from}
          onChoice={(name) => goTo({ ...route, from: name, offset: undefined })}
        />
      </div>
      <Ask key={from} name="changes" params={{ ...route, from }}>
        {(page) => <PagedTable page={page} route={route} columns={columns} empty={empty} />}
      </Ask>
    </>
  );
}

export function Search({ route }: { route: Route }): JSX.Element {
  const placeOf = ({ dataset, snapshot, path }: Found): Route => ({ dataset, snapshot, path });
  const columns = entryColumns(placeOf, ({ dataset, path }) => `${dataset}/${path}`, [
    'Modified',
    ({ mtime }) => formatDate(mtime),
    'minor',
  ]);
  return (
    <>
      <h1>
        Search for “<bdi>{shown(route.query ?? '')}</bdi>”
      </h1>
      <p class="muted">
        Each is from the newest snapshot that has it. A pattern such as *.pdf or 2024/**/*.jpg works too.
      </p>
      <Ask name="search" params={route}>
        {(page) => <PagedTable page={page} route={route} columns={columns} empty="No snapshot has such a name." />}
      </Ask>
    </>
  );
}
