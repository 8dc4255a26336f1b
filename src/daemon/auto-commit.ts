import createDebug from 'debug';
import { describeError } from '../support/errors.js';
import { logProblem } from '../support/log.js';
import { NO_PROCESS, UNKNOWN_PROCESS } from '../vfs/types.js';
import { isRunning, processOf } from './processes.js';

const debug = createDebug('varve:auto-commit');

export const DEFAULT_QUIET_MS = 10 * 60_000;
const RETRY_AFTER_MS = 60_000;

export interface AutoCommitOptions {
  /** The wait after the last writer has exited. */
  readonly settleMs: number;
  /** The wait after the last change, for a writer that lives on. */
  readonly quietMs: number;
}

/** A dataset with changes that wait for a commit. */
interface Activity {
  /** The threads that have changed it, and their processes. */
  readonly writers: Map<number, number>;
  lastChangeMs: number;
  /** When a writer was last seen alive. */
  lastWriterMs: number;
  notBeforeMs: number;
}

/** Commits a dataset when the processes that changed it are done. It has no timer while nothing waits. */
export class AutoCommitter {
  readonly #options: AutoCommitOptions;
  readonly #commit: (dataset: number) => Promise<unknown>;
  readonly #waiting = new Map<number, Activity>();
  #timer: NodeJS.Timeout | undefined;
  #isStopped = false;

  constructor(options: AutoCommitOptions, commit: (dataset: number) => Promise<unknown>) {
    this.#options = options;
    this.#commit = commit;
  }

  noteChange(dataset: number, thread: number): void {
    const activity = this.#activityOf(dataset);
    activity.lastChangeMs = activity.lastWriterMs = performance.now();
    if (thread === NO_PROCESS || activity.writers.has(thread)) return;
    // Asked now, while the thread waits for its reply: later it may have ended although its process has not.
    activity.writers.set(thread, thread === UNKNOWN_PROCESS ? thread : processOf(thread));
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  #activityOf(dataset: number): Activity {
    let activity = this.#waiting.get(dataset);
    if (activity === undefined) {
      activity = { writers: new Map(), lastChangeMs: 0, lastWriterMs: 0, notBeforeMs: 0 };
      this.#waiting.set(dataset, activity);
      this.#schedule();
    }
    return activity;
  }

  #schedule(): void {
    if (this.#timer || this.#isStopped || this.#waiting.size === 0) return;
    const intervalMs = Math.max(20, Math.min(1000, this.#options.settleMs / 10));
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#check();
      this.#schedule();
    }, intervalMs);
  }

  #check(): void {
    const { settleMs, quietMs } = this.#options;
    const now = performance.now();
    const running = new Map<number, boolean>([[UNKNOWN_PROCESS, true]]);
    for (const [dataset, activity] of this.#waiting) {
      // A writer that is found gone counts as alive until now: it may have exited a moment ago.
      if (activity.writers.size > 0) activity.lastWriterMs = now;
      this.#dropEndedWriters(activity.writers, running);
      const hasSettled = activity.writers.size === 0 && now - activity.lastWriterMs >= settleMs;
      const isQuiet = now - activity.lastChangeMs >= Math.max(quietMs, settleMs);
      if ((hasSettled || isQuiet) && now >= activity.notBeforeMs) void this.#commitNow(dataset);
    }
  }

  /** Keeps one thread for each process that still runs. `running` remembers the answers during one check. */
  #dropEndedWriters(writers: Map<number, number>, running: Map<number, boolean>): void {
    const kept = new Set<number>();
    for (const [thread, pid] of writers) {
      if (!running.has(pid)) running.set(pid, isRunning(pid));
      if (running.get(pid) && !kept.has(pid)) kept.add(pid);
      else writers.delete(thread);
    }
  }

  async #commitNow(dataset: number): Promise<void> {
    debug('dataset %d is at rest', dataset);
    this.#waiting.delete(dataset);
    try {
      await this.#commit(dataset);
    } catch (error) {
      logProblem(`an automatic commit failed, and will be tried again in a minute: ${describeError(error)}`);
      this.#activityOf(dataset).notBeforeMs = performance.now() + RETRY_AFTER_MS;
    }
  }
}
