import { Usage } from '../container/usage.js';
import { RoomCount } from '../gc/room/count.js';
import { countLiveFolders, type RoomParts } from '../gc/room/freeable.js';
import { inOrderOfAge } from '../snapshot/history.js';
import { findHistory } from '../snapshot/names.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import { sumOf } from '../util/bytes.js';
import { DamageError, defined, describeError } from '../util/errors.js';
import { heavyPaths, type HeavyPath } from './heavy-paths.js';
import { reportSnapshot, type SnapshotReport } from './snapshots.js';

/** The fields of these reports are what `--json` prints. Scripts rely on them. All bytes are as stored, without parity. */
export interface SnapshotRoom extends Pick<
  SnapshotReport,
  'dataset' | 'logicalBytes' | 'outcome' | 'pinned' | 'snapshot' | 'time'
> {
  /** What no older snapshot has. */
  readonly addedBytes: number;
  /** What no other snapshot and no live folder has. Forgetting it frees that. */
  readonly aloneBytes: number;
}

export interface RoomReport {
  /** Of the snapshots that are listed. */
  readonly addedBytes: number;
  /** What the live folders hold, and no snapshot. */
  readonly liveAloneBytes: number;
  /** Oldest first. */
  readonly snapshots: readonly SnapshotRoom[];
  readonly paths: readonly HeavyPath[];
}

/** A chunk is one snapshot's alone if that is both the first to have it and the last. */
async function measure(parts: RoomParts, dataset: string | null, signal: AbortSignal | undefined): Promise<RoomReport> {
  const { catalog } = parts;
  await catalog.refresh();
  const only = dataset === null ? undefined : defined(findHistory(catalog, dataset)[0]).dataset;
  const all = inOrderOfAge(catalog.histories.own(), (snapshot) => snapshot);

  const forwards = new RoomCount(parts, signal);
  const firsts = new Map<SnapshotRecord, { added: Usage; addedBytes: number }>();
  for (const snapshot of all) {
    const added = new Usage();
    const addedBytes = await forwards.add(snapshot, (run, mask) => added.addMask(run, mask));
    firsts.set(snapshot.record, { added, addedBytes });
  }
  const liveAloneBytes = await countLiveFolders(parts, forwards);

  const backwards = new RoomCount(parts, signal);
  await countLiveFolders(parts, backwards);
  const snapshots: SnapshotRoom[] = [];
  for (const own of all.toReversed()) {
    const { added, addedBytes } = defined(firsts.get(own.record));
    const aloneBytes = await backwards.add(own, (run, mask) => mask & added.maskIn(run));
    if (only !== undefined && own.dataset !== only) continue;
    const { dataset: name, snapshot, time, outcome, pinned, logicalBytes } = reportSnapshot(catalog, own);
    snapshots.unshift({ dataset: name, snapshot, time, outcome, pinned, logicalBytes, addedBytes, aloneBytes });
  }
  const paths = await heavyPaths(parts, all, only, signal);
  return { addedBytes: sumOf(snapshots, (own) => own.addedBytes), liveAloneBytes, snapshots, paths };
}

/** Where the room of this host's snapshots has gone. It reads their trees, and none of their data. */
export function measureRoom(parts: RoomParts, dataset: string | null, signal?: AbortSignal): Promise<RoomReport> {
  return parts.gcQueue
    .run(() => measure(parts, dataset, signal))
    .catch((error: unknown) => {
      if (!(error instanceof DamageError)) throw error;
      throw new DamageError(`a snapshot cannot be read (${describeError(error)})`, '`varve verify` names it');
    });
}
