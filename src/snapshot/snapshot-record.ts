import { runKey } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import { ByteReader } from '../util/bytes.js';
import { decodeCheckedJson, encodeCheckedJson } from '../util/checksum.js';
import { DamageError } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { OUTCOMES, type Ending } from './outcome.js';
import { encodeEntry, ENTRY_CODEC, isDirectoryEntry, type Listing, type TreeEntry } from './tree-entry.js';
import type { Trend } from './trend.js';

export type CommitReason = 'manual' | 'automatic' | 'unmount' | 'import';

/** Identifies a snapshot in every repository that has it: by where and when it was first made. */
export interface Origin {
  readonly repository: string;
  readonly sequence: number;
  readonly time: string;
}

/** The object whose arrival in the store makes a snapshot exist. */
export interface SnapshotRecord extends Ending {
  /** Orders snapshots and renames, whatever the clock does. */
  readonly sequence: number;
  /** The dataset's name at the time. Later renames apply to it. */
  readonly dataset: RawName;
  readonly name: string;
  /** ISO 8601, UTC. */
  readonly time: string;
  /** It was given a time before that of the dataset's newest snapshot, and takes its place in history by that. */
  readonly isBackdated?: boolean | undefined;
  readonly reason: CommitReason;
  readonly label?: RawName | undefined;
  /** The path that `varve backup` read, or what an import knows it by. */
  readonly source?: string | undefined;
  /** Only for one that was copied from another repository. */
  readonly origin?: Origin | undefined;
  /** Names the attempt that brought its tree here from another repository. */
  readonly transfer?: string | undefined;
  /** A path has been taken out of it since it was made. */
  readonly isPurged?: boolean | undefined;
  /** Who made it, in a store that several hosts share. */
  readonly host?: string | undefined;
  readonly scope: Scope;
  readonly newBytes: number;
  readonly rewrittenBytes: number;
  /** Every hard link id in the tree is below this. */
  readonly linkIdLimit: number;
  /** The epoch of the index that it was made in. An index that has not got past it has lost rows. */
  readonly epoch: number;
  /** How many of its files were known to be unreadable when it was made. */
  readonly damagedFiles?: number | undefined;
  /** The first release wrote none. */
  readonly trend?: Trend | undefined;
  readonly root: TreeEntry<Listing>;
}

/** Gives datasets new names, all at once, so that two can swap theirs. */
export interface RenameRecord {
  readonly sequence: number;
  readonly renames: readonly (readonly [from: RawName, to: RawName])[];
  /** Those of the names, old and new, that had snapshots just before. */
  readonly withSnapshots: readonly RawName[];
}

/** `repository` is the id of the one that the record is in. */
export function originOf({ origin, sequence, time }: SnapshotRecord, repository: string): Origin {
  return origin ?? { repository, sequence, time };
}

/** It changes when a snapshot is given another tree. */
export function treeKeyOf({ root }: SnapshotRecord): string {
  return root.body.top ? runKey(root.body.top) : '';
}

export function originKey({ repository, sequence, time }: Origin): string {
  return `${repository} ${sequence} ${time}`;
}

/** `2026-12-18T20-15-03Z`: Samba cannot serve colons. */
export function datedName(time: Date): string {
  return `${time.toISOString().slice(0, 19).replaceAll(':', '-')}Z`;
}

export function encodeSnapshotRecord(record: SnapshotRecord): Buffer {
  return encodeCheckedJson({ ...record, root: encodeEntry(record.root).toString('base64') });
}

const SNAPSHOT_FIELDS = { sequence: 'number', dataset: 'string', name: 'string', time: 'string', root: 'string' };

function assertFields(stored: object, types: Readonly<Record<string, string>>): void {
  for (const [field, type] of Object.entries(types)) {
    if (typeof (Object(stored) as Record<string, unknown>)[field] !== type) throw new DamageError(`it has no ${field}`);
  }
}

export function decodeSnapshotRecord(bytes: Buffer): SnapshotRecord {
  const stored = decodeCheckedJson(bytes) as Omit<SnapshotRecord, 'root'> & { root: string };
  assertFields(stored, SNAPSHOT_FIELDS);
  const root = ENTRY_CODEC.read(new ByteReader(Buffer.from(stored.root, 'base64')));
  if (!isDirectoryEntry(root)) throw new DamageError('the root of a snapshot is not a directory');
  // The first release recorded no outcome.
  return { ...stored, outcome: OUTCOMES.includes(stored.outcome) ? stored.outcome : 'unknown', root };
}

export function decodeRenameRecord(bytes: Buffer): RenameRecord {
  const stored = decodeCheckedJson(bytes) as RenameRecord;
  assertFields(stored, { sequence: 'number', renames: 'object', withSnapshots: 'object' });
  return stored;
}
