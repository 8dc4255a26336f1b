import type { Inode } from '../live/inode.js';
import type { ExitSource } from '../os/exit-sources.js';
import { ancestorsOf, commandLineOf, type ProcessFacts } from '../os/processes.js';
import { WatchedProcess } from '../os/watched-process.js';
import { worstOf, type Ending } from '../snapshot/outcome.js';
import type { Change } from '../vfs/observer.js';
import { UNKNOWN_PROCESS } from '../vfs/types.js';
import { endingOf, finalNameOf } from './programs.js';
import { isReceiving, parseRsync } from './rsync-command.js';
import { Work } from './work.js';

/** rsync's first process ends right after the others. One that does not is a server, and has no say. */
const PARENT_GRACE_MS = 5000;
const MAX_RSYNC_PARENTS = 2;

/** A process that is busy with one dataset. The three processes of an rsync are one writer. */
export class Writer {
  readonly program: string;
  readonly pid: number;
  readonly work = new Work();
  readonly sinceMs = performance.now();
  /** Undefined while it has only looked. */
  lastChangeMs: number | undefined;
  /** Whether it was in the middle of something when it was last seen. */
  wasBusy = false;
  /** The error that the volume gave it. */
  failure: string | undefined;
  /** It descends from a `varve run` that has failed. */
  isOfFailedRun = false;
  /** An rsync that updates the dataset, or would if anything differed. */
  isReceiving = false;
  readonly #source: ExitSource;
  readonly #members: WatchedProcess[] = [];
  /** Only the rsync that reads the source knows all that went wrong, and it touches nothing here. */
  #parents: WatchedProcess[] = [];
  #membersEndedAtMs: number | undefined;

  constructor(facts: ProcessFacts, source: ExitSource) {
    this.program = facts.program || 'a writer';
    this.pid = facts.pid;
    this.#source = source;
    if (facts.pid !== UNKNOWN_PROCESS) this.#members.push(new WatchedProcess(facts.pid, source));
    if (facts.program !== 'rsync') return;
    for (const { pid, program } of ancestorsOf(facts)) {
      if (program !== 'rsync' || this.#parents.length === MAX_RSYNC_PARENTS) break;
      this.#parents.push(new WatchedProcess(pid, source));
    }
    const isChild = this.#parents.length > 0;
    void commandLineOf(facts.pid).then((argv) => (this.isReceiving = isReceiving(parseRsync(argv.slice(1)), isChild)));
  }

  get hasChanged(): boolean {
    return this.lastChangeMs !== undefined;
  }

  /** Takes a process in if it is a part of this writer. */
  admit({ pid, parent, program }: ProcessFacts): boolean {
    const isMember = (wanted: number): boolean => this.#members.some((member) => member.pid === wanted);
    if (pid === this.pid || isMember(pid)) return true;
    const known = this.#parents.find((candidate) => candidate.pid === pid);
    if (!known && !(program === 'rsync' && this.program === 'rsync' && isMember(parent))) return false;
    this.#parents = this.#parents.filter((other) => other !== known);
    this.#members.push(known ?? new WatchedProcess(pid, this.#source));
    return true;
  }

  noteChange(inode: Inode, change: Change, folder: number, nowMs: number): void {
    this.lastChangeMs = nowMs;
    this.wasBusy = true;
    this.work.noteChange(inode, change, folder);
  }

  /** Undefined while it runs. One in a pid namespace that cannot be seen from here never ends. */
  poll(): Ending | undefined {
    const all = [...this.#members, ...this.#parents];
    for (const watched of all) watched.poll();
    if (this.#members.length === 0 || this.#members.some(({ hasEnded }) => !hasEnded)) return undefined;
    this.#membersEndedAtMs ??= performance.now();
    const ended = all.filter(({ hasEnded }) => hasEnded);
    if (ended.length < all.length && performance.now() - this.#membersEndedAtMs < PARENT_GRACE_MS) return undefined;

    const ending = worstOf(ended.map(({ status }) => endingOf(this.program, status)));
    // This shows without any status.
    const { lastFile } = this.work.trace;
    const hasGivenUp = this.program === 'rsync' && lastFile?.isFinished === false && finalNameOf(lastFile.name);
    return ending?.outcome === 'unknown' && hasGivenUp
      ? { outcome: 'interrupted', cause: 'rsync ended in the middle of a file' }
      : ending;
  }

  close(): void {
    for (const watched of [...this.#members, ...this.#parents]) watched.close();
  }
}
