import type { Inode } from '../live/inode.js';
import type { LiveTree } from '../live/live-tree.js';
import { COMPLETE, isGood, worstOf, type Ending } from '../snapshot/outcome.js';
import { Flaw, type Mishap } from './flaw.js';
import { isCopier } from './programs.js';
import { Work, type Step } from './work.js';
import type { Writer } from './writer.js';

/** A writer that made a change this recently is taken to be between two files. */
export const RECENT_MS = 2000;
const MAX_FLAWS = 8;
const MAX_FAILED_RUNS = 8;

const UNSEEN: Ending = { outcome: 'unknown', cause: 'no writer was seen to end' };
const STILL_OPEN: Ending = { outcome: 'interrupted', cause: 'a file was still open for writing' };

/** What would be left of a `Backup` if the daemon ended now. */
export interface StoredBackup {
  /** A snapshot of this epoch or a later one has taken all this into account. */
  readonly epoch: number;
  readonly ended?: Ending | undefined;
  readonly flaws: readonly Mishap[];
  readonly isWithheld?: boolean;
  readonly failedRuns?: readonly string[];
}

/** How a backup stands at one instant. */
export interface Judgement {
  readonly ending: Ending;
  /** Call it once a snapshot holds that instant. */
  confirm(): void;
}

function stillWriting({ program }: Writer, when = ''): Ending {
  return { outcome: 'interrupted', cause: `${program} was still writing${when}` };
}

function atRest({ program }: Writer): Ending {
  return { outcome: 'unknown', cause: `${program} had not exited` };
}

/** What is known against a writer, whatever its exit status is. */
function spoilageOf({ program, failure, isOfFailedRun, hasChanged }: Writer): Ending | undefined {
  if (failure) return { outcome: 'interrupted', cause: `${program} got ${failure} from the volume` };
  return isOfFailedRun && hasChanged
    ? { outcome: 'interrupted', cause: `${program} wrote on after its run had failed` }
    : undefined;
}

/** What has happened in one live folder since its last snapshot, and what is left undone from before. */
export class Backup {
  readonly writers = new Set<Writer>();
  /** With their counts of handles for writing. */
  readonly openFiles = new Map<Inode, number>();
  lastChangeMs = -Infinity;
  /** A failed run gets no automatic snapshot until something else changes the folder. */
  isWithheld = false;
  failedRuns: readonly string[] = [];
  readonly #tree: LiveTree;
  readonly #dataset: number;
  #flaws: readonly Flaw[] = [];
  #watched: ReadonlySet<number> = new Set();
  /** The worst of the good endings. */
  #ended: Ending | undefined;
  #endedCount = 0;
  /** Of all writers together. */
  #work = new Work();
  /** Lower numbers were there at the last snapshot. */
  #firstNewIno: number;

  constructor(tree: LiveTree, dataset: number, firstNewIno: number, stored?: StoredBackup) {
    this.#firstNewIno = firstNewIno;
    this.#tree = tree;
    this.#dataset = dataset;
    if (stored === undefined) return;
    this.#ended = stored.ended;
    this.isWithheld = stored.isWithheld ?? false;
    this.failedRuns = stored.failedRuns ?? [];
    for (const flaw of stored.flaws) this.addFlaw(flaw);
  }

  /** Those that have done more than look. */
  get changers(): Writer[] {
    return [...this.writers].filter((writer) => writer.hasChanged);
  }

  get isBeingWritten(): boolean {
    return this.changers.length > 0 || this.#hasOpenChanges;
  }

  /** Whether there is anything to go by that the last snapshot did not have. */
  get hasNews(): boolean {
    return this.#ended !== undefined || this.changers.length > 0;
  }

  /** Why the folder is half written, if it is. */
  get unfinished(): Ending | undefined {
    return this.#flaws.find(({ outcome }) => outcome === 'interrupted');
  }

  /** Whether a writer with this name could be going over the work of one that was cut off. */
  awaits(program: string): boolean {
    return this.#flaws.some((flaw) => isCopier(program) || flaw.program === program);
  }

  isBusy(writer: Writer): boolean {
    return isCopier(writer.program) || this.openFiles.size > 0;
  }

  /** The kernel writes mapped pages with no writer. */
  noteChange({ inode, change, folder }: Omit<Step, 'isOld'>, writer: Writer | undefined): void {
    const step = { inode, change, folder, isOld: inode.ino < this.#firstNewIno };
    this.lastChangeMs = performance.now();
    this.#work.note(step);
    writer?.noteChange(step, this.lastChangeMs);
    if (writer) this.isWithheld = false;
  }

  addFlaw(given: Mishap): Flaw {
    const flaw = new Flaw(this.#tree, this.#dataset, given);
    // The oldest tells most of what the last good backup lacks, and one with errors is the least loss.
    const lesser = this.#flaws.find(({ outcome }) => outcome === 'errors') ?? this.#flaws[1];
    const kept = this.#flaws.filter((other) => this.#flaws.length < MAX_FLAWS || other !== lesser);
    this.#setFlaws([...kept, flaw]);
    return flaw;
  }

  noteFailedRun(id: string, cause: string): void {
    this.failedRuns = [...this.failedRuns, id].slice(-MAX_FAILED_RUNS);
    this.isWithheld = true;
    this.addFlaw({ outcome: 'interrupted', cause, isAnywhere: true, trace: this.#work.trace });
  }

  /** Takes a writer off the list, and draws the conclusions. Returns whether there were any. */
  conclude(writer: Writer, given: Ending): boolean {
    this.writers.delete(writer);
    try {
      const isNews = this.#takeAccountOf(writer, given);
      writer.close();
      return isNews;
    } catch (error) {
      // The index cannot be read just now, and how the writer ended must not be lost.
      this.writers.add(writer);
      throw error;
    }
  }

  #takeAccountOf(writer: Writer, given: Ending): boolean {
    const spoilage = spoilageOf(writer);
    const ending = spoilage ?? given;
    const hasFoundAllDone = writer.isReceiving && ending.outcome === 'complete' && !writer.isOfFailedRun;
    const wasRefused = writer.failure !== undefined && this.#tree.hasChanged(this.#dataset);
    if (!writer.hasChanged && !hasFoundAllDone && !wasRefused) return false;

    if (ending.outcome !== 'interrupted') this.#mend(writer, true);
    // A script without `set -e` goes on past a copy that was cut off.
    const spoilsRun = spoilage !== undefined || (ending.outcome === 'interrupted' && isCopier(writer.program));
    if (!isGood(ending.outcome)) this.addFlaw(this.#mishapOf(writer, ending)).spoilsRun = spoilsRun;
    this.#ended = worstOf([this.#ended ?? COMPLETE, ending.outcome === 'unknown' ? ending : COMPLETE]);
    this.#endedCount++;
    return true;
  }

  /** For a writer that lives on, and of which no more will be heard. */
  concludeAlive(writer: Writer, isBusy: boolean): void {
    if (isBusy || spoilageOf(writer)) return void this.conclude(writer, stillWriting(writer, ' at the unmount'));
    this.drop(writer);
    if (!writer.hasChanged) return;
    this.#mend(writer, false);
    this.#ended = atRest(writer);
  }

  drop(writer: Writer): void {
    writer.close();
    this.writers.delete(writer);
  }

  /** For a snapshot that nobody has asked for. */
  judge(): Judgement {
    for (const writer of this.changers) {
      if (spoilageOf(writer) && !this.isBusy(writer)) this.conclude(writer, COMPLETE);
    }
    const busy = this.changers.filter((writer) => this.isBusy(writer));
    const resting = this.changers.filter((writer) => !busy.includes(writer));
    for (const writer of resting) this.#mend(writer, false);
    const endings = [
      ...this.#flaws,
      ...busy.map((writer) => stillWriting(writer)),
      ...(this.#hasOpenChanges ? [STILL_OPEN] : []),
      ...resting.map(atRest),
      this.#ended ?? UNSEEN,
    ];
    // The busy ones stay on the list: they may yet finish, with no further change.
    return this.#judgement(
      worstOf(endings) ?? UNSEEN,
      resting,
      // Only a copier's errors say that files are missing from the folder.
      this.#flaws.filter(({ outcome, program = '' }) => outcome === 'errors' && !isCopier(program)),
    );
  }

  /** For a snapshot whose ending a person or a run vouches for. A run gives the time at which it began. */
  accept(vouched: Ending, runSinceMs = Infinity): Judgement {
    const writing = this.changers.filter(({ lastChangeMs = 0 }) => lastChangeMs > runSinceMs);
    const [spoilage] = [
      ...this.#flaws.filter(({ spoilsRun, sinceMs }) => spoilsRun && sinceMs > runSinceMs),
      ...writing.flatMap((writer) => spoilageOf(writer) ?? []),
      ...(Number.isFinite(runSinceMs) ? this.changers : [])
        .filter(({ program, isRunning }) => isCopier(program) && isRunning)
        .map((writer) => stillWriting(writer)),
    ];
    if (spoilage) return this.#judgement(spoilage, [], []);
    const cleared = this.#flaws;
    // The files stay missing from the folder, whatever stray write follows.
    if (vouched.outcome === 'errors')
      this.addFlaw({ outcome: 'errors', cause: vouched.cause, program: 'rsync', isAnywhere: true });
    return this.#judgement(vouched, this.changers, cleared);
  }

  /** `runs` are the ids of those that are under way. Undefined if there is nothing to remember. */
  toStored(runs: readonly string[]): StoredBackup | undefined {
    const cutOff: Mishap[] = [];
    let ended = this.#ended;
    for (const writer of this.changers) {
      const ending = spoilageOf(writer) ?? (writer.wasBusy ? stillWriting(writer, ' at a crash') : undefined);
      if (ending) cutOff.push(this.#mishapOf(writer, ending));
      else ended = atRest(writer);
    }
    if (runs.length > 0)
      cutOff.push({
        outcome: 'interrupted',
        cause: 'a crash cut a run off',
        isAnywhere: true,
        trace: this.#work.trace,
      });
    if (cutOff.length === 0 && this.#hasOpenChanges) cutOff.push(STILL_OPEN);
    const flaws = [...this.#flaws.map((flaw) => flaw.toStored()), ...cutOff.slice(-MAX_FLAWS)];
    if (flaws.length === 0 && ended === undefined) return undefined;
    const isWithheld = this.isWithheld || runs.length > 0;
    return { epoch: this.#tree.epoch, ended, flaws, isWithheld, failedRuns: [...this.failedRuns, ...runs] };
  }

  /** Call it when the folder has gone. */
  discard(): void {
    for (const writer of this.writers) this.drop(writer);
    this.#setFlaws([]);
  }

  /** A process may have inherited the file, and have written nothing yet. */
  get #hasOpenChanges(): boolean {
    if (this.openFiles.size === 0) return false;
    const committedEpoch = this.#tree.inodes.find(this.#dataset)?.directory?.committed?.epoch ?? 0;
    return [...this.openFiles.keys()].some((file) => file.changedEpoch > committedEpoch && !file.isUnlinked);
  }

  #judgement({ outcome, cause, problems }: Ending, writers: readonly Writer[], flaws: readonly Flaw[]): Judgement {
    const [instantMs, endedCount, nextIno, known] = [
      performance.now(),
      this.#endedCount,
      this.#tree.nextIno,
      this.#flaws,
    ];
    const confirm = (): void => {
      for (const writer of writers) {
        if ((writer.lastChangeMs ?? 0) <= instantMs) this.drop(writer);
      }
      this.#setFlaws(this.#flaws.filter((flaw) => !flaws.includes(flaw)));
      for (const flaw of known) flaw.isReported = true;
      if (this.#endedCount === endedCount) this.#ended = undefined;
      if (this.lastChangeMs <= instantMs) this.#work = new Work();
      this.#firstNewIno = nextIno;
    };
    return { ending: { outcome, cause, problems }, confirm };
  }

  #mishapOf({ program, job, work, wasBusy, isOfFailedRun }: Writer, ending: Ending): Mishap {
    return { ...ending, program, job, trace: work.trace, isAnywhere: isOfFailedRun, wasAtRest: !wasBusy };
  }

  #mend(writer: Writer, hasEnded: boolean): void {
    if (this.#flaws.length > 0) this.#setFlaws(this.#flaws.filter((flaw) => !flaw.isMendedBy(writer, hasEnded)));
  }

  #setFlaws(flaws: readonly Flaw[]): void {
    const watched = new Set(flaws.flatMap((flaw) => flaw.watchedFiles));
    for (const ino of new Set([...this.#watched, ...watched])) this.#tree.inodes.setWatched(ino, watched.has(ino));
    this.#watched = watched;
    this.#flaws = flaws;
    if (flaws.length === 0) this.isWithheld = false;
  }
}
