import type { ContainerId } from '../container/container-id.js';
import type { ChunkKey } from '../container/fingerprint.js';
import type { Snapshot } from '../snapshot/history.js';
import { decodeSnapshotRecord, originOf, type Origin } from '../snapshot/snapshot-record.js';
import type { ByteRange, ReadableStore } from '../store/object-store.js';
import type { RawName } from '../util/raw-name.js';

/** What a repository shows of itself to another. */
export interface Loan {
  readonly id: string;
  readonly key: ChunkKey;
  readonly seekBytes: number;
  readonly containerBytes: number;
  /** By dataset, then oldest first. */
  readonly snapshots: readonly {
    readonly dataset: RawName;
    readonly name: string;
    readonly isPinned: boolean;
    /** As it is stored. */
    readonly record: string;
  }[];
}

/**
 * Lets the process that has one repository's index read from another repository, with the rights and the password of
 * the command that has opened that. Arguments and results are JSON or bytes, so it can be called through a socket.
 */
export interface Lender {
  readonly describe: () => Promise<Loan>;
  /** Decrypted. Of a damaged object it gives what is left. */
  readonly read: (name: string, range: ByteRange | null) => Promise<Buffer | null>;
  readonly containers: () => Promise<ContainerId[]>;
  /** Keeps the data of the snapshot at that position, until the next call. False if it has been forgotten. */
  readonly hold: (position: number) => Promise<boolean>;
  readonly showProgress: (doneBytes: number, totalBytes: number) => Promise<null>;
}

/** A snapshot of the lender. */
export interface Lent extends Snapshot {
  readonly position: number;
  readonly isPinned: boolean;
  readonly origin: Origin;
}

export function snapshotsIn({ id, snapshots }: Loan): Lent[] {
  return snapshots.map((snapshot, position) => {
    const record = decodeSnapshotRecord(Buffer.from(snapshot.record));
    return { ...snapshot, record, position, origin: originOf(record, id) };
  });
}

/** For readers, which make no other call. */
export function storeOf(lender: Lender): ReadableStore {
  return { read: async (name, range) => (await lender.read(name, range ?? null)) ?? undefined };
}
