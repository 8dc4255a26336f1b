// Numbers and times as people read them. The page in the browser uses this too.
import bytes from 'bytes';
import ms from 'ms';

export function formatCount(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function formatSpan(spanMs: number): string {
  return ms(Math.max(1000, spanMs), { long: true });
}

export function formatAge(time: string, nowMs = Date.now()): string {
  return `${formatSpan(nowMs - Date.parse(time))} ago`;
}

export function formatSize(size: number): string {
  return String(bytes.format(size, { decimalPlaces: 1, unitSeparator: ' ' })).replace(/(?<=[KMGTP])B$/, 'iB');
}
