import type { Receiver } from '../send/receiver.js';
import { sendTar } from '../send/send-tar.js';
import { addTally, newTally, noteProblem, type Tally } from '../send/tally.js';
import type { Member } from '../tar/member.js';
import { hash32 } from '../util/checksum.js';
import { UserError } from '../util/errors.js';
import type { Watcher } from '../util/progress.js';
import { nameBytes, nameFromText, splitNames, type RawName } from '../util/raw-name.js';

/** As the tar reader gives it. */
function cleaned(path: string): string {
  return path
    .split('/')
    .filter((name) => name !== '' && name !== '.')
    .join('/');
}

/**
 * What a tool lists of a snapshot, gathered before it exports that as a tar. The list has what the tar lacks: the
 * fractions of times, the total, and the one folder that all else lies in.
 */
export class ExportedTree {
  readonly #tally = newTally();
  /** Seconds and their fraction, by a hash of the path. */
  readonly #seconds = new Map<number, number>();
  readonly #nanoseconds = new Map<number, number>();
  #count = 0;
  #bytes = 0;
  /** The folders at the start of the list, each inside the one before, as long as all else has been inside them. */
  readonly #chain: string[] = [];
  #hasChainEnded = false;

  /** `mtime` is ISO 8601. */
  add(given: string, isFolder: boolean, size: number, mtime: string): void {
    const path = cleaned(given);
    const isInside = (folder: string): boolean => folder === '' || path.startsWith(`${folder}/`);
    for (; !isInside(this.#chain.at(-1) ?? ''); this.#chain.pop()) this.#hasChainEnded = true;
    if (isFolder && !this.#hasChainEnded) this.#chain.push(path);
    else this.#hasChainEnded = true;

    const [, whole = '', fraction = '', zone = ''] = /^([^.]{19})(?:\.(\d+))?(.*)$/.exec(mtime) ?? [];
    this.#seconds.set(hash32(path), Date.parse(whole + (zone || 'Z')) / 1000);
    this.#nanoseconds.set(hash32(path), Number(fraction.slice(0, 9).padEnd(9, '0')));
    this.#count++;
    this.#bytes += size;
  }

  noteProblem(path: string, problem: string): void {
    noteProblem(this.#tally, nameFromText(cleaned(path)), problem);
  }

  /** The listed folders that hold all but each other, outermost first. */
  get enclosingFolders(): readonly string[] {
    return this.#chain;
  }

  /** `top` is the enclosing folder that becomes the top of the snapshot. */
  async send(tar: AsyncIterable<Buffer>, top: string, receiver: Receiver, watcher: Watcher): Promise<Tally> {
    // By count, since a list in JSON cannot spell every name.
    const depth = top === '' ? 0 : top.split('/').length;
    const below = (path: RawName): RawName => splitNames(path).slice(depth).join('/') as RawName;
    let count = 0;
    const adapt = (member: Member): Member | undefined => {
      const { path, firstPath } = member;
      count++;
      if (splitNames(path).length < depth) return undefined;
      const metadata = { ...member.metadata, ...this.#timesOf(member) };
      return {
        ...member,
        metadata,
        path: below(path),
        firstPath: firstPath === undefined ? undefined : below(firstPath),
      };
    };
    const onProgress = (doneBytes: number): void => watcher.onProgress?.(doneBytes, Math.max(doneBytes, this.#bytes));
    addTally(
      this.#tally,
      await sendTar(tar, receiver, { allowsEmpty: true, adapt, signal: watcher.signal, onProgress }),
    );
    if (count !== this.#count)
      throw new UserError('FAILED', `${this.#count} entries were listed, and ${count} exported`);
    return this.#tally;
  }

  /** A time that is more than rounding away is another path's. */
  #timesOf({ path, metadata }: Member): Partial<Member['metadata']> {
    const key = hash32(nameBytes(path).toString());
    const mtime = { seconds: this.#seconds.get(key) ?? NaN, nanoseconds: this.#nanoseconds.get(key) ?? 0 };
    const isRounded = metadata.mtime.nanoseconds === 0 && Math.abs(mtime.seconds - metadata.mtime.seconds) <= 1;
    return isRounded ? { mtime, atime: mtime } : {};
  }
}
