import createDebug from 'debug';
import { describeError } from '../util/errors.js';
import type { Log } from '../util/log.js';

const debug = createDebug('varve:auto-commit');

const RETRY_AFTER_MS = 60_000;

export interface AutoCommitOptions {
  /** The wait after the last writer has exited. */
  readonly settleMs: number;
  /** The wait after the last change, for a writer that lives on. */
  readonly quietMs: number;
  readonly pollMs: number;
  readonly log: Log;
  readonly activityOf: (dataset: number) => { readonly isBeingWritten: boolean; readonly lastChangeMs: number };
  readonly commit: (dataset: number) => Promise<unknown>;
}

/** A dataset that may need a commit. */
interface Wait {
  /** When something last happened in it, or a writer was last seen alive. */
  activeAtMs: number;
  notBeforeMs: number;
}

/** Commits a dataset when the processes that changed it are done. It has no timer while nothing waits. */
export class AutoCommitter {
  readonly #options: AutoCommitOptions;
  readonly #waiting = new Map<number, Wait>();
  #timer: NodeJS.Timeout | undefined;
  #isStopped = false;

  constructor(options: AutoCommitOptions) {
    this.#options = options;
  }

  wake(dataset: number): void {
    this.#waitOf(dataset).activeAtMs = performance.now();
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  #waitOf(dataset: number): Wait {
    let wait = this.#waiting.get(dataset);
    if (wait === undefined) {
      wait = { activeAtMs: 0, notBeforeMs: 0 };
      this.#waiting.set(dataset, wait);
      this.#schedule();
    }
    return wait;
  }

  #schedule(): void {
    if (this.#timer || this.#isStopped || this.#waiting.size === 0) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#check();
      this.#schedule();
    }, this.#options.pollMs);
  }

  #check(): void {
    const { settleMs, quietMs, activityOf } = this.#options;
    const now = performance.now();
    for (const [dataset, wait] of this.#waiting) {
      const { isBeingWritten, lastChangeMs } = activityOf(dataset);
      if (isBeingWritten) wait.activeAtMs = now;
      const isDue = isBeingWritten
        ? now - lastChangeMs >= Math.max(quietMs, settleMs)
        : now - wait.activeAtMs >= settleMs;
      if (isDue && now >= wait.notBeforeMs) void this.#commitNow(dataset);
    }
  }

  async #commitNow(dataset: number): Promise<void> {
    debug('dataset %d is at rest', dataset);
    this.#waiting.delete(dataset);
    try {
      await this.#options.commit(dataset);
    } catch (error) {
      this.#options.log.problem(
        `an automatic commit failed, and will be tried again in a minute: ${describeError(error)}`,
      );
      this.#waitOf(dataset).notBeforeMs = performance.now() + RETRY_AFTER_MS;
    }
  }
}
