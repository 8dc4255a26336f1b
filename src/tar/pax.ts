import { MAX_SECONDS, type Timestamp } from '../snapshot/metadata.js';
import { rawName, type RawName } from '../util/raw-name.js';
import { MalformedTarError } from './header.js';

/** The records of an extended header, with one character for each byte. A key may come more than once. */
export type PaxRecords = [key: string, value: RawName][];

const MAX_LENGTH_DIGITS = 10;

/** Each is `LENGTH KEY=VALUE\n`, where the length counts all of that. */
export function decodeRecords(bytes: Buffer): PaxRecords {
  const records: PaxRecords = [];
  for (let start = 0; start < bytes.length;) {
    const digits = /^(\d+) /.exec(rawName(bytes, start, start + MAX_LENGTH_DIGITS + 1))?.[1] ?? '';
    const end = start + Number(digits);
    const record = rawName(bytes, start + digits.length + 1, end);
    const equals = record.indexOf('=');
    if (end > bytes.length || equals < 1 || !record.endsWith('\n'))
      throw new MalformedTarError('an extended header is garbled');
    records.push([record.slice(0, equals), record.slice(equals + 1, -1) as RawName]);
    start = end;
  }
  return records;
}

export function encodeRecords(records: readonly (readonly [string, string])[]): Buffer {
  const lines = records.map(([key, value]) => {
    const rest = ` ${key}=${value}\n`;
    let length = rest.length;
    while (length !== rest.length + String(length).length) length++;
    return `${length}${rest}`;
  });
  return Buffer.from(lines.join(''), 'latin1');
}

export function parseCount(text: string): number {
  if (!/^\d{1,16}$/.test(text) || !Number.isSafeInteger(Number(text)))
    throw new MalformedTarError('an extended header has a number that is none');
  return Number(text);
}

export function parseTime(text: string): Timestamp {
  const [, sign, whole, fraction = ''] = /^(-?)(\d+)(?:\.(\d*))?$/.exec(text) ?? [];
  if (whole === undefined) throw new MalformedTarError('an extended header has a time that is none');
  const seconds = Math.min(MAX_SECONDS - 1, Number(whole));
  const nanoseconds = Number(fraction.slice(0, 9).padEnd(9, '0'));
  if (sign === '') return { seconds, nanoseconds };
  return nanoseconds === 0
    ? { seconds: 0 - seconds, nanoseconds }
    : { seconds: -seconds - 1, nanoseconds: 1e9 - nanoseconds };
}

export function formatTime({ seconds, nanoseconds }: Timestamp): string {
  if (nanoseconds === 0) return String(seconds);
  const [whole, fraction] = seconds < 0 ? [`-${-seconds - 1}`, 1e9 - nanoseconds] : [seconds, nanoseconds];
  return `${whole}.${String(fraction).padStart(9, '0')}`;
}
