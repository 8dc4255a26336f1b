import { TimeSlice } from '../util/async.js';
import { defined } from '../util/errors.js';

/** Fewer keys are always looked up one by one. */
const MIN_BULK_KEYS = 4096;
const STEP_KEYS = { first: 16, most: 8192 };
/** What a hard disk delivers when it need not seek, and what it takes to find a key in that. */
const SCAN_COST = { bytesPerMs: 150_000, msPerKey: 0.01 };

type Found = Buffer | undefined;

/** Reads the tables from front to back, in large parts. It is asked for keys in their order. */
export interface TableScan {
  find(key: string): Found;
  close(): Promise<void>;
}

export interface BulkSource {
  readonly tableBytes: number;
  /** A read of the disk for each key that is found. */
  getEach(keys: readonly string[]): Promise<Found[]>;
  startScan(): TableScan;
}

export function isBulk(keys: readonly string[]): boolean {
  return (
    keys.length >= MIN_BULK_KEYS && keys.every((key, position) => position === 0 || defined(keys[position - 1]) <= key)
  );
}

/** From 0 to 1. After its prefix, a key starts with a hash. */
function placeOf(key: string): number {
  return Buffer.from(key.slice(1, 5).padEnd(4, '\0'), 'latin1').readUInt32BE() / 2 ** 32;
}

async function scanFor(source: BulkSource, keys: readonly string[]): Promise<Found[]> {
  const [scan, slice, found] = [source.startScan(), new TimeSlice(), [] as Found[]];
  try {
    for (const key of keys) {
      found.push(scan.find(key));
      await slice.yieldIfSpent();
    }
    return found;
  } finally {
    await scan.close();
  }
}

/**
 * Chunkfarm's sequential index lookup, where it pays. That depends on the disk, on what the kernel has cached, and on
 * how many keys are found. So this times single lookups, and scans for the rest as soon as that looks faster.
 */
export async function lookUpInBulk(source: BulkSource, keys: readonly string[]): Promise<Found[]> {
  const spannedBytes = source.tableBytes * (placeOf(defined(keys.at(-1))) - placeOf(defined(keys[0])));
  const scanMsPerKey = spannedBytes / keys.length / SCAN_COST.bytesPerMs + SCAN_COST.msPerKey;
  const startMs = performance.now();
  let found: Found[] = [];
  for (let step = STEP_KEYS.first; found.length < keys.length; step = Math.min(2 * step, STEP_KEYS.most)) {
    // A few slow lookups may be chance, so they must have cost a part of the whole scan.
    const allowedMs = scanMsPerKey * (found.length + keys.length / 16);
    if (performance.now() - startMs > allowedMs) return found.concat(await scanFor(source, keys.slice(found.length)));
    found = found.concat(await source.getEach(keys.slice(found.length, found.length + step)));
  }
  return found;
}
