// The terminal and the page in the browser say these things alike.
import { DAY_MS } from '../util/duration.js';
import { formatAge, formatCount, formatSize, formatSpan } from '../util/wording.js';
import type { CopyStats, DatasetStatus, StatusReport } from './index.js';

/** Past this, an estimate from a month of backups says nothing. */
const FAR_OFF_DAYS = 5 * 365;

/** What has happened since the last good backup. */
export function describeSince({ since, failure, shocks }: DatasetStatus): string {
  const events = [
    ...(since.errors > 0 ? [`${since.errors} with errors`] : []),
    ...(since.interrupted > 0 ? [`${since.interrupted} interrupted`] : []),
    ...(failure ? ['the last one failed'] : []),
    ...(shocks.length > 0 ? [formatCount(shocks.length, 'shock')] : []),
  ];
  return events.join(', ') || 'none';
}

function describeRoom({ room }: StatusReport): string {
  if (room === null) return 'not known';
  const { usedBytes, freeBytes, bytesPerDay, daysLeft } = room;
  const amounts = `${formatSize(usedBytes)} used${freeBytes === null ? '' : `, ${formatSize(freeBytes)} free`}`;
  if (bytesPerDay === null) return `${amounts}; too early to tell how fast it grows`;
  if (bytesPerDay <= 0) return `${amounts}; it does not grow`;
  const span =
    (daysLeft ?? 0) > FAR_OFF_DAYS ? 'over 5 years' : `about ${formatSpan(Math.max(1, daysLeft ?? 0) * DAY_MS)}`;
  return `${amounts}; it grows by ${formatSize(bytesPerDay)} a day${daysLeft === null ? '' : `, which lasts ${span}`}`;
}

function describeCopy({ path, snapshotsBehind, behindSince }: CopyStats): string {
  const lag = behindSince && `lacks ${formatCount(snapshotsBehind, 'snapshot')}, from ${formatAge(behindSince)}`;
  return `${path} ${lag ?? 'is up to date'}`;
}

/** The room, the damage and the copies, each with a heading. */
export function describeStore(status: StatusReport): [heading: string, text: string][] {
  const { copies, lastScrub, problems } = status;
  const isUnknown = problems.some(({ kind }) => kind === 'away');
  return [
    ['Room', describeRoom(status)],
    ['Damage', problems.find(({ kind }) => kind === 'damage')?.problem ?? 'none is known'],
    ['Last scrub', lastScrub ? formatAge(lastScrub) : 'none yet'],
    ...(copies.length > 0 ? copies.map(describeCopy) : [isUnknown ? 'not known' : 'none']).map(
      (text): [string, string] => ['Copy', text],
    ),
  ];
}

export function describeVerdict({ ok, problems }: StatusReport): string {
  return ok
    ? 'All is well.'
    : `${formatCount(problems.length, 'problem')} need${problems.length === 1 ? 's' : ''} you.`;
}
