import type { LiveTree } from '../live/live-tree.js';
import type { Ending, Outcome } from '../snapshot/outcome.js';
import { KIB, sumOf } from '../util/bytes.js';
import { isCopier, isShell } from './programs.js';
import { isNarrowerJob, isSameJob, type RsyncJob } from './rsync-command.js';
import { isThere, pickWitnesses, type Witnesses } from './witnesses.js';
import type { Trace } from './work.js';
import type { Writer } from './writer.js';

/** Less than both is a stray write, whoever makes it. */
const SMALLEST_BACKUP = { bytes: 64 * KIB, entries: 8 };

/** A backup that went wrong. */
export interface Mishap extends Ending {
  readonly program?: string;
  readonly job?: RsyncJob | undefined;
  readonly trace?: Trace;
  /** What was left undone may lie anywhere in the dataset, as after a run. */
  readonly isAnywhere?: boolean;
  /** The writer had no work in hand, as a shell whose terminal is closed. */
  readonly wasAtRest?: boolean;
  /** These two are set by the flaw. The second says that a snapshot has had its outcome. */
  readonly witnesses?: Witnesses;
  readonly isReported?: boolean;
}

/**
 * Work that was left undone in a live folder. A stray write and a backup that finishes the job both exit 0, so they
 * are told apart by a few witnesses: files that the job must come back to, if only to see that they are up to date.
 */
export class Flaw implements Ending {
  readonly outcome: Outcome;
  readonly cause: string | undefined;
  readonly sinceMs = performance.now();
  isReported: boolean;
  /** It counts even if the `varve run` that it happened in succeeds. */
  spoilsRun = false;
  readonly #tree: LiveTree;
  readonly #mishap: Mishap;
  readonly #dataset: number;
  #witnesses: Witnesses;
  readonly #covered = new Set<number>();
  #isTorn: boolean;
  #bytesOfLaterBackups = 0;

  constructor(tree: LiveTree, dataset: number, mishap: Mishap) {
    const { outcome, cause, trace, isAnywhere = false, wasAtRest = false, isReported = false } = mishap;
    this.outcome = outcome;
    this.cause = cause;
    this.isReported = isReported;
    this.#tree = tree;
    this.#dataset = dataset;
    this.#mishap = structuredClone(mishap);
    this.#witnesses = mishap.witnesses ?? pickWitnesses(tree, dataset, trace, isAnywhere || wasAtRest);
    this.#isTorn = outcome === 'interrupted' && this.#witnesses.torn !== undefined;
  }

  get program(): string | undefined {
    return this.#mishap.program;
  }

  get watchedFiles(): number[] {
    return [...this.#witnesses.own, ...this.#witnesses.neighbours];
  }

  toStored(): Mishap {
    return { ...this.#mishap, witnesses: this.#witnesses, isReported: this.isReported };
  }

  /** Counts in the work of a writer that was not cut off. Returns whether the flaw is mended now. */
  isMendedBy(writer: Writer, hasEnded: boolean): boolean {
    const { job } = this.#mishap;
    if (this.outcome === 'errors' && this.isReported && isCopier(writer.program)) return true;
    if (job && writer.job && isNarrowerJob(writer.job, job)) {
      // The files that it has replaced would count as done from now on.
      if (this.watchedFiles.some((ino) => !isThere(this.#tree, ino)))
        this.#witnesses = { ...this.#witnesses, ...pickWitnesses(this.#tree, this.#dataset, undefined, true) };
      return false;
    }
    if (job && writer.job && hasEnded && !writer.job.skipsBlindly && isSameJob(writer.job, job)) return true;
    return this.#isRedoneBy(writer, hasEnded) || (this.#isHarmless && this.#isSupersededBy(writer));
  }

  /** All that the last snapshot had is still in the folder, or was left whole. */
  get #isHarmless(): boolean {
    return this.#mishap.wasAtRest === true || this.#mishap.trace?.isDestructive === false;
  }

  /** As by the next of some archives that each have a date in their name. */
  #isSupersededBy({ program, work, job, isReceiving }: Writer): boolean {
    const { torn, neighbours } = this.#witnesses;
    if (job?.skipsBlindly || (this.#isTorn && torn !== undefined && work.seen.has(torn))) return false;
    if (isReceiving && neighbours.length > 0 && this.#areMostlyDone(neighbours)) return true;
    const isOfAKind = isCopier(program) || program === this.program;
    const done = work.trace;
    if (!isOfAKind || work.startedCount === 0) return false;
    if (done.bytes < SMALLEST_BACKUP.bytes && done.entries < SMALLEST_BACKUP.entries) return false;
    const { bytes = 0, entries = 0 } = this.#mishap.trace ?? {};
    this.#bytesOfLaterBackups += done.bytes;
    return 2 * this.#bytesOfLaterBackups >= bytes || done.entries >= Math.max(SMALLEST_BACKUP.entries, entries);
  }

  #isRedoneBy({ program, work, job, isReceiving }: Writer, hasEnded: boolean): boolean {
    const { own, neighbours, torn, awaitedName } = this.#witnesses;
    const isSameProgram = program === this.program && !isShell(program);
    // A checksum tool looks at every file too, and so does cp when it copies them out.
    const skipsWhatIsDone = program === 'rsync' ? !job?.skipsBlindly : isSameProgram && !isCopier(program);
    const hasChecked = hasEnded && skipsWhatIsDone;
    for (const ino of this.watchedFiles) {
      if (work.started.has(ino) || (hasChecked && work.seen.has(ino))) this.#covered.add(ino);
    }
    if (torn !== undefined && (work.written.has(torn) || !isThere(this.#tree, torn))) this.#isTorn = false;

    const hasCopied = work.startedCount > 0 || isReceiving || (hasChecked && work.written.size > 0);
    if (this.#isTorn || !hasCopied) return false;
    if (awaitedName !== undefined && work.startedNames.has(awaitedName)) return true;
    if (this.watchedFiles.length === 0) return work.startedCount > 1 || isSameProgram || isReceiving;
    return [own, neighbours].every((files) => files.length === 0 || this.#areMostlyDone(files));
  }

  /** By bytes too, or two small status files would outvote a dump. */
  #areMostlyDone(files: readonly number[]): boolean {
    const left = files.filter((ino) => !this.#covered.has(ino) && isThere(this.#tree, ino));
    const bytesOf = (inos: readonly number[]): number =>
      sumOf(inos, (ino) => this.#tree.inodes.find(ino)?.content?.size ?? 0);
    const areAllStill = files.every((ino) => isThere(this.#tree, ino));
    return 2 * left.length < files.length && (!areAllStill || 2 * bytesOf(left) <= bytesOf(files));
  }
}
