import bytes from 'bytes';
import { InvalidArgumentError } from 'commander';
import { dateFrom } from '../util/dates.js';
import { durationMsOf } from '../util/duration.js';
import { formatSize } from '../util/wording.js';

/** `64MiB`, `64M` and `64 mb` all mean 64 × 2^20. */
export function parseSize(text: string): number {
  // The library would take an unknown unit, or one without its B, for bytes.
  const [, amount, prefix = ''] = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?b?$/i.exec(text.trim()) ?? [];
  const size = amount && bytes.parse(`${amount}${prefix}b`);
  if (!Number.isSafeInteger(size)) throw new InvalidArgumentError('Write a size such as 64MiB.');
  return size as number;
}

export function sizeBetween(min: number, max = Infinity): (text: string) => number {
  return (text) => {
    const size = parseSize(text);
    if (size < min) throw new InvalidArgumentError(`The least is ${formatSize(min)}.`);
    if (size > max) throw new InvalidArgumentError(`The most is ${formatSize(max)}.`);
    return size;
  };
}

export function countBetween(min: number, max: number): (text: string) => number {
  return (text) => {
    const count = /^\d+$/.test(text) ? Number(text) : NaN;
    if (!(count >= min && count <= max)) throw new InvalidArgumentError(`Write a whole number from ${min} to ${max}.`);
    return count;
  };
}

export function parseDurationMs(text: string): number {
  const durationMs = durationMsOf(text);
  if (durationMs === undefined) throw new InvalidArgumentError('Write a time such as 500ms, 5s, 2m or 30d.');
  return durationMs;
}

export function parseDate(text: string): Date {
  const date = dateFrom(text.trim());
  if (date === undefined)
    throw new InvalidArgumentError("Write a date such as 2024-03-01, '2024-03-01 18:30' or 2024-03-01T18:30:00Z.");
  return date;
}
