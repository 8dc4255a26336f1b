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

/** What `d/text` holds in each of the two snapshots. */
export function textOf(edition) {
  const text = Buffer.from(seededBytes('sample', 12 * KIB).toString('hex'));
  return edition === 1 ? text : text.map((byte, offset) => (offset % 4000 === 0 ? 0x2e : byte));
}
