import { randomBytes } from 'node:crypto';
import { closeSync, constants, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { decodeCheckedJson, encodeCheckedJson } from '../util/checksum.js';
import type { Log } from '../util/log.js';
import type { KeyValueReader } from './database.js';
import { PREFIX } from './keys.js';

const FILE = 'SYNCED';

/** Goes into each write of the index, and afterwards into a file beside it. */
export interface WriteMark {
  readonly count: number;
  readonly time: string;
  /** Tells this write from another process's of the same count. */
  readonly token: string;
}

export function markAfter(previous: WriteMark | undefined, nowMs: number): WriteMark {
  return {
    count: (previous?.count ?? 0) + 1,
    time: new Date(nowMs).toISOString(),
    token: randomBytes(8).toString('hex'),
  };
}

export function markRow(mark: WriteMark): [string, Buffer] {
  return [PREFIX.lastWrite, encodeCheckedJson(mark)];
}

export function markIn(database: KeyValueReader): WriteMark | undefined {
  const [row] = database.getMany([PREFIX.lastWrite]);
  return row && (decodeCheckedJson(row) as WriteMark);
}

/** Not synced: a file that lags only misses a loss, and it is never ahead of what was durable. */
export function noteSynced(folder: string, mark: WriteMark | undefined): void {
  try {
    const file = openSync(join(folder, FILE), constants.O_WRONLY | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
    try {
      // In place and of one size, so that it needs no room.
      writeSync(
        file,
        encodeCheckedJson(mark ?? null)
          .toString('base64')
          .padEnd(256),
        0,
      );
    } finally {
      closeSync(file);
    }
  } catch {
    // As if it lagged.
  }
}

function lastSynced(folder: string): WriteMark | null {
  try {
    return decodeCheckedJson(
      Buffer.from(readFileSync(join(folder, FILE), 'latin1').trim(), 'base64'),
    ) as WriteMark | null;
  } catch {
    return null;
  }
}

/** RocksDB takes a damaged record in its write-ahead log for the torn end of it, and drops all that follows without a word. */
export function reportLostWrites(folder: string, found: WriteMark | undefined, log: Log): void {
  const synced = lastSynced(folder);
  if (synced === null || synced.count <= (found?.count ?? 0)) return;
  const span = `${found ? `after ${found.time}, ` : ''}up to ${synced.time}`;
  log.problem(
    `the index's log is damaged, so the live folders have lost the changes that were saved ${span}. ` +
      'Every snapshot is kept. Run the backups of that time again, and check the disk',
  );
  noteSynced(folder, found);
}
