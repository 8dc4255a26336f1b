import { KIB, seededBytes } from '../support/data.js';

export const PASSWORD = 'sample';
export const DISKS = ['a', 'b', 'c', 'd', 'e'];

/** By name, the flags for `init`. Each is kept as `format-N/NAME.tar.gz`, and must open in every later release. */
export const SAMPLES = {
  plain: ['--no-delta', '--compression', 'off'],
  deltas: [],
  encrypted: ['--encrypt', '--dedup-scope', 'dataset'],
  parity: ['--parity', '2', ...DISKS.flatMap((disk) => ['--disk', disk])],
};

/**
 * These have what came after the first release: repair data, outcomes, an import, a purge, a size, a chosen policy, and a
 * copied snapshot with a tombstone. Its source is beside them, as `other`. The sample `bucket` has the same as a store
 * on a server, with one writer and a bundle of records.
 */
export const SAMPLES_WITH_FEATURES = { features: [], 'features-encrypted': ['--encrypt'] };

/** What `d/text` holds in each of the two snapshots. */
export function textOf(edition) {
  const text = Buffer.from(seededBytes('sample', 12 * KIB).toString('hex'));
  return edition === 1 ? text : text.map((byte, offset) => (offset % 4000 === 0 ? 0x2e : byte));
}
