import type { JSX } from 'preact';
import type { SnapshotReport } from '../../api/index.js';
import { Ask } from './asking.js';
import { File } from './file.js';
import { Changes, DeletedFiles, Folder } from './listings.js';
import { Download, Outcome } from './parts.js';
import { SnapshotPicker } from './picker.js';
import { goTo, hrefOf, type Route, type View } from './route.js';
import { shown } from './text.js';
import { notesOn } from './timeline.js';

const TABS: [View, string][] = [
  ['folder', 'Files'],
  ['deleted', 'Deleted'],
  ['changes', 'Changes'],
];

function Crumbs({ dataset = '', snapshot, path }: Route): JSX.Element {
  const names = [dataset, ...(path?.split('/') ?? [])];
  return (
    <h1>
      {names.slice(0, -1).map((name, depth) => (
        <>
          <a href={hrefOf({ view: 'folder', dataset, snapshot, path: names.slice(1, depth + 1).join('/') })}>
            <bdi>{shown(name)}</bdi>
          </a>
          <span class="muted"> / </span>
        </>
      ))}
      <bdi>{shown(names.at(-1) ?? '')}</bdi>
    </h1>
  );
}

function Warning({ snapshot }: { snapshot: SnapshotReport }): JSX.Element | null {
  const { outcome, problems } = snapshot;
  if (outcome !== 'errors' && outcome !== 'interrupted') return null;
  return (
    <details class="banner bad">
      <summary>
        {outcome === 'errors'
          ? 'Files are missing from this backup.'
          : 'This backup was cut off. Files may be missing, or half written.'}
      </summary>
      {(problems.length > 0 ? problems : [snapshot.cause ?? '']).map((problem) => (
        <p>{shown(problem)}</p>
      ))}
    </details>
  );
}

function InSnapshot({ route: given, snapshots }: { route: Route; snapshots: readonly SnapshotReport[] }): JSX.Element {
  const latest = snapshots.findLast(({ outcome }) => outcome !== 'interrupted') ?? snapshots.at(-1);
  const chosen = given.snapshot === undefined ? latest : snapshots.find(({ snapshot }) => snapshot === given.snapshot);
  if (chosen === undefined) return <p class="banner bad">There is no such snapshot. It may have been forgotten.</p>;
  const route = { ...given, snapshot: chosen.snapshot };
  const { view, dataset, snapshot, path } = route;
  return (
    <>
      <div class="bar">
        <SnapshotPicker
          label="Snapshot"
          snapshots={snapshots}
          chosen={snapshot}
          onChoice={(name) => goTo({ view, dataset, path, snapshot: name })}
        />
        <span>
          <Outcome outcome={chosen.outcome} /> <span class="muted">{notesOn(chosen)}</span>
        </span>
        <a href={hrefOf({ view: 'dataset', dataset })}>Timeline</a>
      </div>
      <Warning snapshot={chosen} />
      {view !== 'file' && (
        <nav class="tabs" aria-label="This folder">
          {TABS.map(([tab, text]) => (
            <a href={hrefOf({ view: tab, dataset, snapshot, path })} aria-current={tab === view ? 'page' : undefined}>
              {text}
            </a>
          ))}
          <Download at={route} type="directory" />
        </nav>
      )}
      {/* What another snapshot has must never stand under this one's name, not even for a moment. */}
      <div key={snapshot}>
        {view === 'folder' && <Folder route={route} />}
        {view === 'deleted' && <DeletedFiles route={route} snapshots={snapshots} />}
        {view === 'changes' && <Changes route={route} snapshots={snapshots} />}
        {view === 'file' && <File route={route} snapshots={snapshots} />}
      </div>
    </>
  );
}

/** A folder or a file of one snapshot. Without a snapshot's name, it is the latest. */
export function Browser({ route }: { route: Route }): JSX.Element {
  return (
    <>
      <Crumbs {...route} />
      <Ask name="snapshots" params={{ dataset: route.dataset }}>
        {(snapshots) => <InSnapshot route={route} snapshots={snapshots} />}
      </Ask>
    </>
  );
}
