import { stat, statfs } from 'node:fs/promises';
import { measureSpace, type SpaceParts } from '../gc/space.js';
import { PREFIX } from '../index/keys.js';
import { reserveBytes } from '../live/write-gate.js';
import type { Parts } from '../repository/wiring.js';
import { ignore } from '../util/async.js';
import { sumOf } from '../util/bytes.js';
import { DAY_MS } from '../util/duration.js';

const SAMPLES_KEY = 'room';
const MIN_PAUSE_MS = DAY_MS / 2;
/** A month of daily backups. */
const MAX_SAMPLES = 31;
const MIN_STEPS = 3;

/** The fields of this report are what `--json` prints. Scripts rely on them. */
export interface RoomStatus {
  /** Of this host's containers, without parity. */
  readonly usedBytes: number;
  /** What more the disks can take. Null for a server. */
  readonly freeBytes: number | null;
  /** Less what forgetting frees. Null before backups on four days. */
  readonly bytesPerDay: number | null;
  /** Null unless the room is known, and shrinks. */
  readonly daysLeft: number | null;
}

export type Sample = readonly [timeMs: number, usedBytes: number];

function samplesIn({ index }: Pick<Parts, 'index'>): Sample[] {
  return JSON.parse(index.get(PREFIX.settings, SAMPLES_KEY)?.toString() ?? '[]') as Sample[];
}

async function measureUsed(parts: SpaceParts): Promise<number> {
  const { liveBytes, deadBytes, leakedBytes } = await measureSpace(parts);
  return liveBytes + deadBytes + leakedBytes;
}

/** Call it after a backup and its retention. */
export async function sampleRoom(parts: SpaceParts & Pick<Parts, 'checkpointer' | 'clock'>): Promise<void> {
  const nowMs = parts.clock.now();
  // Those from a clock that was ahead say nothing.
  const samples = samplesIn(parts).filter(([timeMs]) => timeMs <= nowMs);
  if (nowMs - (samples.at(-1)?.[0] ?? -Infinity) < MIN_PAUSE_MS) return;
  samples.push([nowMs, await measureUsed(parts)]);
  parts.index.put(PREFIX.settings, SAMPLES_KEY, Buffer.from(JSON.stringify(samples.slice(-MAX_SAMPLES))));
  parts.checkpointer.schedule();
}

/** The largest change is left out: it is mostly a new dataset or a clean-up, which does not come again. */
export function growthPerDay(samples: readonly Sample[]): number | null {
  const steps = samples.slice(1).map(([timeMs, bytes], position) => {
    const [earlierMs = 0, earlierBytes = 0] = samples[position] ?? [];
    return { days: (timeMs - earlierMs) / DAY_MS, bytes: bytes - earlierBytes };
  });
  if (steps.length < MIN_STEPS) return null;
  const usual = steps.sort((first, second) => Math.abs(second.bytes) - Math.abs(first.bytes)).slice(1);
  return Math.round(sumOf(usual, ({ bytes }) => bytes) / sumOf(usual, ({ days }) => days));
}

/** An array is full when its smallest disk is. */
async function measureFree({ redundancy, storeFolders }: Parts): Promise<number | null> {
  const rooms = await Promise.all(
    storeFolders().map((folder) => Promise.all([statfs(folder), stat(folder)]).catch(ignore)),
  );
  const known = rooms.flatMap((room) => (room && room[0].blocks > 0 ? [{ ...room[0], device: room[1].dev }] : []));
  const shares = known.map(({ bavail, blocks, bsize, device }) => {
    const sharers = known.filter((other) => other.device === device).length;
    return Math.max(0, bavail * bsize - reserveBytes(blocks * bsize)) / sharers;
  });
  if (shares.length === 0) return null;
  return Math.round(Math.min(...shares) * Math.max(1, shares.length - redundancy.parityDisks));
}

export async function roomStatus(parts: Parts): Promise<RoomStatus> {
  const [freeBytes, bytesPerDay] = [await measureFree(parts), growthPerDay(samplesIn(parts))];
  const isFilling = freeBytes !== null && bytesPerDay !== null && bytesPerDay > 0;
  const daysLeft = isFilling ? Math.floor(freeBytes / bytesPerDay) : null;
  return { usedBytes: await measureUsed(parts), freeBytes, bytesPerDay, daysLeft };
}
