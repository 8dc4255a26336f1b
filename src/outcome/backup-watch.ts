import { setTimeout as sleep } from 'node:timers/promises';
import createDebug from 'debug';
import { ROOT_INO, type Inode } from '../live/inode.js';
import type { LiveTree } from '../live/live-tree.js';
import type { ExitSource } from '../os/exit-sources.js';
import { processOf, variableOf, type ProcessFacts } from '../os/processes.js';
import type { Ending } from '../snapshot/outcome.js';
import { ignore, withTimeout } from '../util/async.js';
import { describeError } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import type { Change, LiveObserver } from '../vfs/observer.js';
import { NO_PROCESS, UNKNOWN_PROCESS, type Caller } from '../vfs/types.js';
import { Backup, RECENT_MS, type StoredBackup } from './backup.js';
import { isCopier, isShell } from './programs.js';
import { RUN_VARIABLE, type CommandRun } from './runs.js';
import { Writer } from './writer.js';

const debug = createDebug('varve:outcome');

const MAX_HOLD_MS = 2000;
/** A writer that an unmount has caught between two files fails within this time. */
const AFTERMATH = { rounds: 15, pauseMs: 20 };
const WRITEBACK = { pauseMs: 30, maxMs: 5 * 60_000 };
const STRANGER_FOR_MS = 20;

export interface WatchOptions {
  readonly exits: ExitSource;
  readonly pollMs: number;
  /** Something has happened that may call for a snapshot. */
  readonly onActivity: (dataset: number) => void;
  /** Something has happened that a crash should not lose. */
  readonly onNews: () => void;
}

/** Follows the processes that work in the live folders, and keeps a `Backup` for each folder. */
export class BackupWatch implements LiveObserver {
  pending: Promise<unknown> | undefined;
  readonly needsEveryClose: boolean;
  readonly backups = new Map<number, Backup>();
  readonly #tree: LiveTree;
  readonly #options: WatchOptions;
  readonly #firstNewIno: number;
  /** By dataset, then by thread. */
  readonly #threads = new Map<number, Map<number, Writer>>();
  /** Failed runs that had not made their folder yet. */
  readonly #runsWithoutFolder = new Map<RawName, readonly string[]>();
  /** The last thread whose look was of no interest. One path can cost many looks. */
  #stranger = { thread: NO_PROCESS, untilMs: 0 };
  #timer: NodeJS.Timeout | undefined;
  #isStopping = false;
  #writebacks = 0;

  constructor(tree: LiveTree, stored: ReadonlyMap<number, StoredBackup>, options: WatchOptions) {
    this.#tree = tree;
    this.#options = options;
    this.needsEveryClose = options.exits.noteClose !== undefined;
    this.#firstNewIno = tree.nextIno;
    for (const [dataset, row] of stored) this.backups.set(dataset, new Backup(tree, dataset, tree.nextIno, row));
  }

  of(dataset: number): Backup {
    let backup = this.backups.get(dataset);
    if (backup === undefined) this.backups.set(dataset, (backup = new Backup(this.#tree, dataset, this.#firstNewIno)));
    return backup;
  }

  changed(inode: Inode, change: Change, { pid: thread }: Caller, folder: number): void {
    const { dataset } = inode;
    // Asked for first: a new writer has the earlier ones concluded.
    const writer = thread === NO_PROCESS ? undefined : this.#writerOf(dataset, thread);
    if (thread === NO_PROCESS) this.#writebacks++;
    this.of(dataset).noteChange({ inode, change, folder }, writer);
    this.#options.onActivity(dataset);
  }

  moved(dataset: number): void {
    this.#options.onActivity(dataset);
  }

  looked(inode: Inode, { pid: thread }: Caller): void {
    const { dataset, ino } = inode;
    if (ino === ROOT_INO || thread === UNKNOWN_PROCESS) return;
    let writer = this.#knownWriter(dataset, thread);
    if (writer === undefined) {
      if (thread === this.#stranger.thread && performance.now() < this.#stranger.untilMs) return;
      const facts = processOf(thread);
      const isOfInterest = facts.program === 'rsync' || this.backups.get(dataset)?.awaits(facts.program);
      if (isOfInterest) writer = this.#enlist(dataset, thread, facts);
      else this.#stranger = { thread, untilMs: performance.now() + STRANGER_FOR_MS };
    }
    if (inode.isWatched) writer?.work.seen.add(ino);
  }

  failed({ pid: thread }: Caller, code: string, dataset: number | undefined): void {
    const datasets = dataset === undefined ? [...this.#threads.keys()] : [dataset];
    for (const own of datasets) {
      const writer = dataset === undefined ? this.#knownWriter(own, thread) : this.#writerOf(own, thread);
      if (writer) writer.failure ??= code;
    }
  }

  opened(inode: Inode): void {
    const { openFiles } = this.of(inode.dataset);
    openFiles.set(inode, (openFiles.get(inode) ?? 0) + 1);
  }

  released(inode: Inode): void {
    const backup = this.backups.get(inode.dataset);
    const others = (backup?.openFiles.get(inode) ?? 1) - 1;
    if (others > 0) backup?.openFiles.set(inode, others);
    else backup?.openFiles.delete(inode);
    if (backup?.openFiles.size === 0 && backup.writers.size > 0) this.#options.onActivity(inode.dataset);
  }

  closing({ pid: thread }: Caller): void {
    this.#options.exits.noteClose?.(thread);
  }

  /**
   * Before Linux 6.16, syncfs(2) returns when the pages of shared mappings are queued for the daemon. This waits until
   * they stop coming. Their file stays open until the last one is in.
   */
  async awaitWriteback(dataset: number, backPressure: () => Promise<unknown> | undefined): Promise<void> {
    const endsAtMs = performance.now() + WRITEBACK.maxMs;
    for (let seen = -1; seen !== this.#writebacks && performance.now() < endsAtMs;) {
      if (!this.backups.get(dataset)?.openFiles.size) return;
      seen = this.#writebacks;
      await backPressure();
      await sleep(WRITEBACK.pauseMs);
      // After a stall, timers come before the requests that have queued up.
      await sleep(1);
    }
  }

  /** For a folder that has gone. */
  discard(dataset: number): void {
    this.backups.get(dataset)?.discard();
    this.backups.delete(dataset);
    this.#threads.delete(dataset);
  }

  /** Finds out which writers have ended. */
  poll(): void {
    for (const dataset of this.backups.keys()) this.#pollDataset(dataset);
  }

  /** What a run that has failed leaves behind is no backup, and neither is what its children still write. */
  noteFailedRun({ id, dataset: name, sinceMs }: CommandRun): void {
    const folder = this.#tree.datasetFolder(name);
    this.#runsWithoutFolder.set(name, folder ? [] : [id]);
    if (folder === undefined) return;
    this.#pollDataset(folder.ino);
    const backup = this.of(folder.ino);
    backup.noteFailedRun(id, 'a run failed');
    for (const writer of backup.writers) {
      // sudo clears the environment.
      if (isCopier(writer.program) && writer.sinceMs > sinceMs) writer.isOfFailedRun = true;
      else this.#traceToFailedRuns(writer, backup.failedRuns);
    }
    this.#options.onNews();
  }

  /**
   * Concludes all writers, when the volume has gone. `askedAtMs` is when the daemon was told to stop. It is undefined
   * if the kernel ended the mount, which it does only when no file is open.
   */
  async stop(askedAtMs: number | undefined): Promise<void> {
    this.poll();
    this.#isStopping = true;
    clearTimeout(this.#timer);
    const inDoubt = new Map<Writer, Backup>();
    for (const backup of this.backups.values()) {
      if (askedAtMs === undefined) backup.openFiles.clear();
      for (const writer of backup.writers) {
        const { lastChangeMs = -Infinity } = writer;
        const isBusy = backup.isBusy(writer) || lastChangeMs > (askedAtMs ?? Infinity);
        if (!isBusy && !isShell(writer.program) && performance.now() - lastChangeMs < RECENT_MS)
          inDoubt.set(writer, backup);
        else backup.concludeAlive(writer, isBusy);
      }
    }
    const remaining = (): [Writer, Backup][] => [...inDoubt].filter(([writer, { writers }]) => writers.has(writer));
    for (let round = 0; round < AFTERMATH.rounds && remaining().length > 0; round++) {
      await sleep(AFTERMATH.pauseMs);
      this.poll();
    }
    for (const [writer, backup] of remaining()) backup.concludeAlive(writer, false);
  }

  #knownWriter(dataset: number, thread: number): Writer | undefined {
    const writer = this.#threads.get(dataset)?.get(thread);
    return writer && this.backups.get(dataset)?.writers.has(writer) ? writer : undefined;
  }

  #writerOf(dataset: number, thread: number): Writer {
    // Asked now, while the thread waits for its reply: later it may have ended although its process has not.
    return this.#knownWriter(dataset, thread) ?? this.#enlist(dataset, thread, processOf(thread));
  }

  #enlist(dataset: number, thread: number, facts: ProcessFacts): Writer {
    // The flaw that the last writer has left must be known before this one mends it.
    this.#pollDataset(dataset);
    const backup = this.of(dataset);
    let writer = [...backup.writers].find((known) => known.admit(facts));
    if (writer === undefined) {
      writer = new Writer(facts, this.#options.exits);
      backup.writers.add(writer);
      if (writer.readingJob) this.#holdWritersFor(writer.readingJob);
      const name = this.#tree.inodes.find(dataset)?.directory?.datasetName;
      this.#traceToFailedRuns(writer, [...backup.failedRuns, ...((name && this.#runsWithoutFolder.get(name)) ?? [])]);
    }
    this.#threads.set(dataset, (this.#threads.get(dataset) ?? new Map<number, Writer>()).set(thread, writer));
    this.#schedule();
    return writer;
  }

  /** The writer is held meanwhile, or it might be gone before its environment is read. */
  #traceToFailedRuns(writer: Writer, failedRuns: readonly string[]): void {
    if (failedRuns.length === 0) return;
    const tracing = variableOf(writer.pid, RUN_VARIABLE).then((ids = '') => {
      writer.isOfFailedRun ||= ids.split(' ').some((id) => failedRuns.includes(id));
    });
    this.#holdWritersFor(tracing);
  }

  #holdWritersFor(reading: Promise<void>): void {
    const pending: Promise<void> = Promise.all([this.pending, withTimeout(reading, MAX_HOLD_MS).catch(ignore)]).then(
      () => void (this.pending === pending && (this.pending = undefined)),
    );
    this.pending = pending;
  }

  #pollDataset(dataset: number): void {
    const backup = this.backups.get(dataset);
    if (backup === undefined) return;
    for (const writer of backup.writers) {
      const ending = writer.poll();
      if (ending === undefined) this.#noteState(backup, writer);
      else if (backup.conclude(writer, this.#isStopping ? asCaughtByUnmount(ending) : ending)) this.#tell(dataset);
    }
    const threads = this.#threads.get(dataset);
    for (const [thread, writer] of threads ?? []) {
      if (!backup.writers.has(writer)) threads?.delete(thread);
    }
    if (threads?.size === 0) this.#threads.delete(dataset);
  }

  #noteState(backup: Backup, writer: Writer): void {
    if (writer.lastChangeMs === undefined) return;
    const isBusy = backup.isBusy(writer) || performance.now() - writer.lastChangeMs < RECENT_MS;
    if (isBusy !== writer.wasBusy) this.#options.onNews();
    writer.wasBusy = isBusy;
  }

  #tell(dataset: number): void {
    this.#options.onActivity(dataset);
    this.#options.onNews();
  }

  #schedule(): void {
    if (this.#timer || this.#isStopping || this.#threads.size === 0) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      try {
        this.poll();
      } catch (error) {
        // The index cannot be read just now. The next round tries again.
        debug('%s', describeError(error));
      }
      this.#schedule();
    }, this.#options.pollMs);
  }
}

function asCaughtByUnmount(ending: Ending): Ending {
  return ending.outcome === 'errors' ? { outcome: 'interrupted', cause: `${ending.cause} at the unmount` } : ending;
}
