import { appendFileSync, closeSync, fchownSync, openSync, renameSync, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { MIB } from './bytes.js';
import type { Sealer } from './cipher.js';
import { unlessDamaged, unlessMissing } from './errors.js';
import { printable } from './raw-name.js';

const MAX_LOG_BYTES = 4 * MIB;

let logFile: string | undefined;
let logSealer: Sealer | undefined;
let logOwner: { uid: number; gid: number } | undefined;

/** From now on, events are also appended to `path`: with a sealer, each as its time and a word of base64. */
export function logToFile(path: string, sealer: Sealer | undefined, owner?: typeof logOwner): void {
  logOwner = owner;
  logFile = path;
  logSealer = sealer;
}

/** Oldest line first. */
export async function readLog(path: string, sealer: Sealer | undefined): Promise<string[]> {
  const parts = await Promise.all([`${path}.1`, path].map((file) => unlessMissing(readFile(file, 'utf8'))));
  const lines = parts.join('').split('\n').filter(Boolean);
  if (sealer === undefined) return lines;
  return lines.flatMap((line) => {
    const [time = '', sealed = ''] = line.split(' ');
    const message = unlessDamaged(() => sealer.open(Buffer.from(sealed, 'base64'), time).toString());
    return `${time} ${message ?? '(this line is damaged)'}`.split('\n');
  });
}

function startFile(path: string): void {
  const file = openSync(path, 'wx', 0o600);
  try {
    if (logOwner) fchownSync(file, logOwner.uid, logOwner.gid);
  } finally {
    closeSync(file);
  }
}

/** Records a routine event. */
export function logEvent(message: string): void {
  if (logFile === undefined) return;
  try {
    const size = statSync(logFile, { throwIfNoEntry: false })?.size;
    if (size !== undefined && size > MAX_LOG_BYTES) renameSync(logFile, `${logFile}.1`);
    if (size === undefined || size > MAX_LOG_BYTES) startFile(logFile);
    const time = new Date().toISOString();
    const text = logSealer?.seal(Buffer.from(message), time).toString('base64') ?? message;
    appendFileSync(logFile, `${time} ${text}\n`);
  } catch {
    // A full or read-only disk must not take the volume down with the log.
  }
}

/** Records something that went wrong, and shows it to whoever watches stderr. */
export function logProblem(message: string): void {
  logEvent(message);
  process.stderr.write(`varve: ${message.split('\n').map(printable).join('\n')}\n`);
}
