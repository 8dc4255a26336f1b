import { EventEmitter } from 'node:events';
import { appendFileSync, closeSync, fchownSync, openSync, renameSync, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { Sealer } from '../crypto/cipher.js';
import { MIB } from '../util/bytes.js';
import type { Clock } from '../util/clock.js';
import { unlessDamaged, unlessMissing } from '../util/errors.js';
import type { Log, OnWarning } from '../util/log.js';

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

function startFile({ path, owner }: LogFile): void {
  const file = openSync(path, 'wx', 0o600);
  try {
    if (owner) fchownSync(file, owner.uid, owner.gid);
  } finally {
    closeSync(file);
  }
}

/** Passes problems on to whoever watches. Once it has a file, it keeps them there with all other events. */
export class RepositoryLog implements Log {
  readonly events = new EventEmitter<{ problem: [] }>();
  readonly #onWarning: OnWarning;
  readonly #clock: Clock;
  #file: LogFile | undefined;
  /** What the disk has not taken yet. It goes out with the next event. */
  #unwritten: string[] = [];

  constructor(onWarning: OnWarning, clock: Clock) {
    this.#onWarning = onWarning;
    this.#clock = clock;
  }

  /** That needs the lock, and in an encrypted repository the keys. */
  keepIn(file: LogFile): void {
    this.#file = file;
  }

  /** Oldest line first. */
  async read({ path, sealer }: Pick<LogFile, 'path' | 'sealer'>): Promise<string[]> {
    const parts = await Promise.all([`${path}.1`, path].map((file) => unlessMissing(readFile(file, 'utf8'))));
    const lines = [...parts, ...this.#unwritten].join('').split('\n').filter(Boolean);
    if (sealer === undefined) return lines;
    return lines.flatMap((line) => {
      const [time = '', sealed = ''] = line.split(' ');
      const message = unlessDamaged(() => sealer.open(Buffer.from(sealed, 'base64'), time).toString());
      return `${time} ${message ?? '(this line is damaged)'}`.split('\n');
    });
  }

  event(message: string): void {
    if (this.#file === undefined) return;
    const { path, sealer, isAtHome } = this.#file;
    const time = new Date(this.#clock.now()).toISOString();
    this.#unwritten.push(`${time} ${sealer?.seal(Buffer.from(message), time).toString('base64') ?? message}\n`);
    // The first ones have the cause.
    if (this.#unwritten.length > MAX_UNWRITTEN_LINES) this.#unwritten.splice(MAX_UNWRITTEN_LINES / 2, 1);
    try {
      const size = statSync(path, { throwIfNoEntry: false })?.size;
      if (size === undefined && !isAtHome()) return;
      if (size !== undefined && size > MAX_LOG_BYTES) renameSync(path, `${path}.1`);
      if (size === undefined || size > MAX_LOG_BYTES) startFile(this.#file);
      appendFileSync(path, this.#unwritten.join(''));
      this.#unwritten = [];
    } catch {
      // A full or read-only disk must not take the volume down with the log.
    }
  }

  problem(message: string): void {
    this.event(message);
    this.#onWarning(message);
    this.events.emit('problem');
  }
}
