import type { ExitSource } from '../os/exit-sources.js';
import { ancestorsOf, commandLineOf, isRunning, type ProcessFacts } from '../os/processes.js';
import { WatchedProcess } from '../os/watched-process.js';
import { worstOf, type Ending } from '../snapshot/outcome.js';
import { UNKNOWN_PROCESS } from '../vfs/types.js';
import { endingOf, finalNameOf, isCopier } from './programs.js';
import { isReceiving, jobOf, parseRsync, UNKNOWN_JOB, type RsyncJob } from './rsync-command.js';
import { Work, type Step } from './work.js';

/** A copier ends right after the child that wrote for it. One that does not is a server, and has no say. */
const PARENT_GRACE_MS = 5000;
const MAX_GENERATIONS = 2;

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
  job: RsyncJob | undefined;
  /** Until an rsync's command line has been read. It must not end before that, so hold it meanwhile. */
  readonly readingJob: Promise<void> | undefined;
  readonly #source: ExitSource;
  readonly #members: WatchedProcess[] = [];
  /** Only the rsync or tar that reads the source knows all that went wrong, and it may touch nothing here. */
  #parents: WatchedProcess[] = [];
  readonly #programOfParent = new Map<number, string>();
  #membersEndedAtMs: number | undefined;

  constructor(facts: ProcessFacts, source: ExitSource) {
    this.program = facts.program || 'a writer';
    this.pid = facts.pid;
    this.#source = source;
    if (facts.pid !== UNKNOWN_PROCESS) this.#members.push(new WatchedProcess(facts.pid, source));
    let generation = 0;
    for (const { pid, program } of ancestorsOf(facts)) {
      if (isCopier(program)) this.#programOfParent.set(pid, program);
      if (++generation === MAX_GENERATIONS) break;
    }
    this.#parents = [...this.#programOfParent.keys()].map((pid) => new WatchedProcess(pid, source));
    if (facts.program !== 'rsync') return;
    this.job = UNKNOWN_JOB;
    this.readingJob = this.#readJob(this.#programOfParent.get(facts.parent) === 'rsync');
  }

  get hasChanged(): boolean {
    return this.lastChangeMs !== undefined;
  }

  get isRunning(): boolean {
    return this.#members.some(({ pid, hasEnded }) => !hasEnded && isRunning(pid));
  }

  /** Takes a process in if it is a part of this writer. */
  admit({ pid, parent, program }: ProcessFacts): boolean {
    const isMember = (wanted: number): boolean => this.#members.some((member) => member.pid === wanted);
    if (pid === this.pid || isMember(pid)) return true;
    const known = this.#parents.find((candidate) => candidate.pid === pid && program === this.program);
    if (!known && !(program === 'rsync' && this.program === 'rsync' && isMember(parent))) return false;
    this.#parents = this.#parents.filter((other) => other !== known);
    this.#members.push(known ?? new WatchedProcess(pid, this.#source));
    return true;
  }

  noteChange(step: Step, nowMs: number): void {
    this.lastChangeMs = nowMs;
    this.wasBusy = true;
    this.work.note(step);
  }

  /** Undefined while it runs. One in a pid namespace that cannot be seen from here never ends. */
  poll(): Ending | undefined {
    const all = [...this.#members, ...this.#parents];
    for (const watched of all) watched.poll();
    if (this.#members.length === 0 || this.#members.some(({ hasEnded }) => !hasEnded)) return undefined;
    this.#membersEndedAtMs ??= performance.now();
    const ended = all.filter(({ hasEnded }) => hasEnded);
    if (ended.length < all.length && performance.now() - this.#membersEndedAtMs < PARENT_GRACE_MS) return undefined;

    const ending = worstOf(
      ended.map(({ pid, status }) => endingOf(this.#programOfParent.get(pid) ?? this.program, status)),
    );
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

  async #readJob(isChildOfRsync: boolean): Promise<void> {
    const words = await commandLineOf(this.pid);
    if (words.length === 0) return;
    const command = parseRsync(words.slice(1));
    this.job = jobOf(command);
    this.isReceiving = isReceiving(command, isChildOfRsync);
  }
}
