import type { BufferedIndex } from '../index/buffered-index.js';
import { scanAll } from '../index/database.js';
import { PREFIX } from '../index/keys.js';
import { StoredNumber } from '../index/settings.js';
import type { Catalog } from '../snapshot/catalog.js';
import type { ObjectStore } from '../store/object-store.js';
import { describeError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import type { StoreFit } from './store-fit.js';

export interface CopyParts {
  readonly index: BufferedIndex;
  readonly storeFit: StoreFit;
  readonly catalog: Catalog;
  readonly store: ObjectStore;
  readonly log: Log;
}

/** The removal count at which the copies were last known to be right. */
function vouchedCount(index: BufferedIndex): StoredNumber {
  return StoredNumber.of(index, 'copies as of');
}

/** A release that keeps no copies forgets a snapshot without dropping its copy, and without calling this. */
export function vouchForCopies({ index, storeFit }: Pick<CopyParts, 'index' | 'storeFit'>): void {
  vouchedCount(index).set(storeFit.removalCount);
}

/** Those of `expected` that a catalog has not come across, sound or damaged. */
export function missingFrom<T>(catalog: Catalog, expected: Iterable<[string, T]>): [string, T][] {
  const present = catalog.objects();
  return [...expected].filter(([object]) => !present.has(object) && !catalog.isDamaged(object));
}

/**
 * Keeps a copy of each record and pin in the index, and puts back those that have left the store without a `forget`.
 */
export async function keepRecordCopies(
  { catalog, index, log, store, storeFit }: CopyParts,
  hasCrashed: boolean,
): Promise<void> {
  const noteObject = (object: string, bytes?: Buffer): void => {
    if (bytes) index.put(PREFIX.recordCopies, object, bytes);
    else index.delete(PREFIX.recordCopies, object);
  };
  const copies = new Map(scanAll(index, PREFIX.recordCopies));
  const areTrusted = vouchedCount(index).value === storeFit.removalCount;
  for (const [object, bytes] of missingFrom(catalog, copies)) {
    if (!areTrusted || (await catalog.mayOthersHaveRemoved(object))) {
      noteObject(object);
      continue;
    }
    catalog.adopt(object, bytes);
    const result = await store.create(object, [bytes]).then(
      () => 'has been put back from the index',
      (error: unknown) => `cannot be put back yet (${describeError(error)}); run \`varve verify --repair\``,
    );
    log.problem(`${object} was missing from the store, and ${result}`);
  }
  // A crash may have come just after a record was replaced.
  for (const [object, bytes] of catalog.objects())
    if (hasCrashed ? !copies.get(object)?.equals(bytes()) : !copies.has(object)) noteObject(object, bytes());
  vouchForCopies({ index, storeFit });
  catalog.events.on('object', noteObject);
}
