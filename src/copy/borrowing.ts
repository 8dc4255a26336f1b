import type { BackupParts } from '../backup/parts.js';
import type { RepositoryConfig } from '../config/config.js';
import { fingerprintOf } from '../container/fingerprint.js';
import { GLOBAL_SCOPE, LAST_SPECIAL_SCOPE, type Scope } from '../container/scope.js';
import type { IngestThreads } from '../dedup/worker-pool.js';
import { lruPolicy } from '../read/cache-policy.js';
import { newReaders, type Readers } from '../read/readers.js';
import type { SerialQueue } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { nameBytes, type RawName } from '../util/raw-name.js';
import { AddressBook } from './address-book.js';
import { snapshotsIn, storeOf, type Lender, type Lent, type Loan } from './lender.js';

const CACHE_BYTES = 64 * MIB;

export type CopyParts = BackupParts & {
  readonly config: Pick<RepositoryConfig, 'compression' | 'dedupScope' | 'id' | 'replicateAbove'>;
  readonly gcQueue: SerialQueue;
  readonly threads: IngestThreads;
};

/** A lender, for the time of one command. */
export interface Borrowing {
  readonly parts: CopyParts;
  readonly lender: Lender;
  readonly loan: Loan;
  readonly snapshots: readonly Lent[];
  /** They read whole containers. */
  readonly readers: Readers;
  readonly book: AddressBook;
  /** Those that it has finished. */
  readonly transfers: Set<string>;
  readonly signal: AbortSignal | undefined;
}

export async function startBorrowing(parts: CopyParts, lender: Lender, signal?: AbortSignal): Promise<Borrowing> {
  parts.assertWritable();
  const loan = await lender.describe();
  const readers = newReaders(storeOf(lender), { seekBytes: Infinity, cacheBytes: CACHE_BYTES, policy: lruPolicy });
  const book = new AddressBook(parts.index, loan.id);
  return { parts, lender, loan, snapshots: snapshotsIn(loan), readers, book, transfers: new Set(), signal };
}

/** The scope of a dataset's new chunks. A new dataset's is the same at every try, or none would find the last one's. */
export function scopeFor({ catalog, config, scopeOf, tree }: CopyParts, dataset: RawName): Scope {
  if (config.dedupScope === 'global') return GLOBAL_SCOPE;
  const folder = tree.datasetFolder(dataset);
  const seed = fingerprintOf(Buffer.concat([Buffer.from(config.id), nameBytes(dataset)]), undefined);
  const fresh = LAST_SPECIAL_SCOPE + 1 + Buffer.from(seed, 'latin1').readUIntLE(0, 6);
  return folder ? scopeOf(folder.ino) : (catalog.histories.newestOwn(dataset)?.record.scope ?? fresh);
}
