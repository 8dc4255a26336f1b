import { InvalidArgumentError } from 'commander';
import { GIB, KIB, MIB } from '../support/bytes.js';

const BYTES_PER_UNIT: Partial<Record<string, number>> = { '': 1, k: KIB, m: MIB, g: GIB, t: 1024 * GIB };
const MS_PER_UNIT: Partial<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, min: 60_000, h: 3_600_000 };

/** `64MiB`, `64M` and `64 mb` all mean 64 × 2^20. */
export function parseSize(text: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?b?$/.exec(text.trim().toLowerCase()) ?? [];
  const bytes = Math.round(Number(amount) * (BYTES_PER_UNIT[unit] ?? NaN));
  if (!Number.isSafeInteger(bytes)) throw new InvalidArgumentError('Write a size such as 64MiB.');
  return bytes;
}

export function sizeBetween(min: number, max = Infinity): (text: string) => number {
  return (text) => {
    const bytes = parseSize(text);
    if (bytes < min) throw new InvalidArgumentError(`The least is ${formatSize(min)}.`);
    if (bytes > max) throw new InvalidArgumentError(`The most is ${formatSize(max)}.`);
    return bytes;
  };
}

export function parseDurationMs(text: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*([a-z]+)$/.exec(text.trim()) ?? [];
  const milliseconds = text.trim() === '0' ? 0 : Number(amount) * (MS_PER_UNIT[unit] ?? NaN);
  if (!Number.isFinite(milliseconds)) throw new InvalidArgumentError('Write a time such as 500ms, 5s or 2m.');
  return milliseconds;
}

export function formatSize(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / KIB ** power).toFixed(1))} ${units[power]}`;
}
