import type { ChunkKind } from '../container/run.js';

/** Every kind of row has its own prefix. docs/format.md describes the values. */
export const PREFIX = {
  settings: 's',
  inodes: 'i',
  extentPages: 'p',
  spilledBytes: 'b',
  filesWithLooseBytes: 'l',
  orphans: 'o',
  stagedFrames: 'f',
  layouts: 'c',
  skims: 'k',
  deletions: 'd',
  summaries: 'M',
  /** An older release's summaries, which are only ever removed. */
  formerManifests: 'm',
  formerFilters: 'n',
  surveys: 'h',
  superFeatures: 'F',
  popularChunks: 'P',
  segments: 'S',
  segmentsByOffset: 'O',
  spooledFiles: 'q',
  spoolHeads: 'Q',
  entryPages: 'e',
  backups: 'u',
  unchangedBackups: 'v',
  failedBackups: 'a',
  recordCopies: 'r',
  lastWrite: 'w',
  addressBooks: 'x',
  fingerprintsOf: (kind: ChunkKind): string => (kind === 'data' ? 'D' : 'T'),
} as const;

const DATA_FINGERPRINTS = PREFIX.fingerprintsOf('data');

/** Whether these are the fingerprints or super-features of data. Their keys are hashes, and each is written once. */
export function isOfChunks(prefix: string): boolean {
  return prefix === DATA_FINGERPRINTS || prefix === PREFIX.superFeatures;
}

export const NUMBER_KEY_LENGTH = 7;

/** Big-endian, so that keys sort as their numbers do. */
export function numberKey(value: number): string {
  const high = Math.floor(value / 2 ** 32);
  const low = value >>> 0;
  // prettier-ignore
  return String.fromCharCode(
    high >>> 16, (high >>> 8) & 0xff, high & 0xff,
    low >>> 24, (low >>> 16) & 0xff, (low >>> 8) & 0xff, low & 0xff,
  );
}

export function keyNumber(key: string): number {
  let value = 0;
  for (let index = 0; index < NUMBER_KEY_LENGTH; index++) value = value * 256 + key.charCodeAt(index);
  return value;
}
