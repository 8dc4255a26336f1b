import { appendFileSync, closeSync, fchownSync, openSync, renameSync, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { MIB } from './bytes.js';
import type { Sealer } from '../crypto/cipher.js';
import { unlessDamaged, unlessMissing } from './errors.js';
import { printable } from './raw-name.js';

const MAX_LOG_BYTES = 4 * MIB;
const MAX_UNWRITTEN_LINES = 200;

interface LogFile {
  readonly path: string;
  /** With it, each event is written as its time and a word of base64. */
  readonly sealer: Sealer | undefined;
  readonly owner: { uid: number; gid: number } | undefined;
  /** False while the disk is away. A new file would then land under its bare mount point. */
  readonly isAtHome: () => boolean;
}

let logFile: LogFile | undefined;
/** What the disk has not taken yet. It goes out with the next event. */
let unwritten: string[] = [];

/** From now on, events are also appended to a file. */
export function logToFile(file: LogFile): void {
  logFile = file;
  unwritten = [];
}

/** Oldest line first. */
export async function readLog(path: string, sealer: Sealer | undefined): Promise<string[]> {
  const parts = await Promise.all([`${path}.1`, path].map((file) => unlessMissing(readFile(file, 'utf8'))));
  const lines = [...parts, ...(path === logFile?.path ? unwritten : [])].join('').split('\n').filter(Boolean);
  if (sealer === undefined) return lines;
  return lines.flatMap((line) => {
    const [time = '', sealed = ''] = line.split(' ');
    const message = unlessDamaged(() => sealer.open(Buffer.from(sealed, 'base64'), time).toString());
    return `${time} ${message ?? '(this line is damaged)'}`.split('\n');
  });
}

function startFile({ path, owner }: LogFile): void {
  const file = openSync(path, 'wx', 0o600);
  try {
    if (owner) fchownSync(file, owner.uid, owner.gid);
  } finally {
    closeSync(file);
  }
}

/** Records a routine event. */
export function logEvent(message: string): void {
  if (logFile === undefined) return;
  const { path, sealer, isAtHome } = logFile;
  const time = new Date().toISOString();
  unwritten.push(`${time} ${sealer?.seal(Buffer.from(message), time).toString('base64') ?? message}\n`);
  // The first ones have the cause.
  if (unwritten.length > MAX_UNWRITTEN_LINES) unwritten.splice(MAX_UNWRITTEN_LINES / 2, 1);
  try {
    const size = statSync(path, { throwIfNoEntry: false })?.size;
    if (size === undefined && !isAtHome()) return;
    if (size !== undefined && size > MAX_LOG_BYTES) renameSync(path, `${path}.1`);
    if (size === undefined || size > MAX_LOG_BYTES) startFile(logFile);
    appendFileSync(path, unwritten.join(''));
    unwritten = [];
  } catch {
    // A full or read-only disk must not take the volume down with the log.
  }
}

/** Records something that went wrong, and shows it to whoever watches stderr. */
export function logProblem(message: string): void {
  logEvent(message);
  process.stderr.write(`varve: ${message.split('\n').map(printable).join('\n')}\n`);
}
