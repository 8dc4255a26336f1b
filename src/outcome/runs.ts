import type { Ending } from '../snapshot/outcome.js';
import { Signal } from '../util/async.js';
import { UserError } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';

/** Holds the ids of the runs that a process descends from, with spaces between them. */
export const RUN_VARIABLE = 'VARVE_RUN';

/** Who asks for a run. */
export interface RunRequest {
  readonly id: string;
  readonly pid: number;
  /** Among these are the ids of any runs that it is a part of. */
  readonly ancestors: readonly string[];
}

/** How a run's command has ended. */
export interface RunEnd {
  readonly id: string;
  readonly ending: Ending;
  readonly label: string | null;
  /** Its caller wants to name the snapshot or to hear of it, or it has errors to record. */
  readonly needsOwnSnapshot: boolean;
}

/** A `varve run`. It goes by the dataset's name, because its command may yet make the folder. */
export interface CommandRun extends RunRequest {
  dataset: RawName;
  sinceMs: number;
  hasCommitted: boolean;
  /** It is inside a run on the same dataset that had written something before it. */
  isPartOfLargerBackup: boolean;
}

/** Gives the runs of a dataset their turns. A run inside another goes at once. */
export class Runs {
  readonly #running = new Set<CommandRun>();
  readonly #waiting = new Set<CommandRun>();
  readonly #changed = new Signal();
  #isStopped = false;

  /** Those that have their turn, and no snapshot yet. */
  unfinished(dataset?: RawName): CommandRun[] {
    return [...this.#running].filter((run) => !run.hasCommitted && (dataset ?? run.dataset) === run.dataset);
  }

  /** Pair it with `leave`. */
  async enter(dataset: RawName, request: RunRequest, onWait: (pid: number) => void): Promise<CommandRun> {
    const run = { ...request, dataset, sinceMs: 0, hasCommitted: false, isPartOfLargerBackup: false };
    this.#waiting.add(run);
    try {
      for (;;) {
        if (this.#isStopped)
          throw new UserError('FAILED', 'the volume is being unmounted', 'run this again when it is back');
        const [blocker] = this.#blockersOf(run);
        if (blocker === undefined) break;
        if (this.#waitsForAncestor(run, run, new Set()))
          throw new UserError(
            'IN_USE',
            'two runs would wait for each other',
            'have each write to its own dataset only',
          );
        onWait(blocker.pid);
        await this.#changed.next();
      }
    } finally {
      this.#waiting.delete(run);
    }
    run.sinceMs = performance.now();
    this.#running.add(run);
    return run;
  }

  /** Returns whether it was still there. */
  leave(run: CommandRun): boolean {
    this.#changed.notify();
    return this.#running.delete(run);
  }

  stop(): void {
    this.#isStopped = true;
    this.#changed.notify();
  }

  #blockersOf({ dataset, ancestors }: CommandRun): CommandRun[] {
    return [...this.#running].filter((other) => other.dataset === dataset && !ancestors.includes(other.id));
  }

  /** A run cannot end while one inside it waits. */
  #waitsForAncestor(first: CommandRun, waiter: CommandRun, visited: Set<CommandRun>): boolean {
    visited.add(waiter);
    return this.#blockersOf(waiter).some(
      ({ id }) =>
        first.ancestors.includes(id) ||
        [...this.#waiting].some(
          (inner) =>
            inner.ancestors.includes(id) && !visited.has(inner) && this.#waitsForAncestor(first, inner, visited),
        ),
    );
  }
}
