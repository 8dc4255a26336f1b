import { gatherFacts, type Facts } from '../health/facts.js';
import { hookFolder } from '../health/hook-programs.js';
import { Hooks, type BackupEnd } from '../health/hooks.js';
import type { Engine } from '../repository/engine.js';
import { ignore, sharedAmongWaiters } from '../util/async.js';
import { describeError } from '../util/errors.js';
import type { SnapshotMaker } from './snapshot-maker.js';

/** One failure is often logged in several lines, and retention follows a backup. */
const LOOK_AFTER_MS = 3000;
/** For what comes with time alone, such as a copy that has fallen too far behind. */
const LOOK_EVERY_MS = 6 * 3_600_000;
const FAREWELL_MS = 10_000;

/** Runs the user's hooks for a mounted volume: when a backup has ended, and when `status` would show a new problem. */
export class Lookout {
  readonly #engine: Engine;
  readonly #snapshots: Pick<SnapshotMaker, 'cutOffRuns'>;
  readonly #hooks: Hooks;
  #looking: Promise<unknown> = Promise.resolve();
  #cancelTimer = ignore;
  #isLookDue = false;
  #isStopped = false;

  constructor(engine: Engine, mountPoint: string, snapshots: Pick<SnapshotMaker, 'cutOffRuns'>) {
    this.#engine = engine;
    this.#snapshots = snapshots;
    // As a problem, a hook's failure would set the hooks off again.
    this.#hooks = new Hooks(hookFolder(), mountPoint, (message) => engine.parts.log.event(message));
  }

  facts(): Promise<Facts> {
    return gatherFacts(this.#engine, this.#snapshots.cutOffRuns);
  }

  start(): void {
    this.#engine.parts.log.events.on('problem', this.lookSoon);
    this.lookSoon();
  }

  afterBackup(end: BackupEnd): void {
    void this.#hooks.tellOfBackup(end);
    this.lookSoon();
  }

  readonly lookSoon = (): void => {
    if (!this.#isLookDue) this.#lookAfter(LOOK_AFTER_MS);
    this.#isLookDue = true;
  };

  /** Call it before the repository closes. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#cancelTimer();
    this.#engine.parts.log.events.off('problem', this.lookSoon);
    await (this.#isLookDue ? this.#look() : this.#looking);
    await this.finishHooks();
  }

  finishHooks(): Promise<void> {
    return this.#hooks.finish(FAREWELL_MS);
  }

  #lookAfter(delayMs: number): void {
    this.#cancelTimer();
    if (this.#isStopped) return;
    this.#cancelTimer = this.#engine.parts.clock.after(delayMs, () => {
      this.#isLookDue = false;
      this.#lookAfter(LOOK_EVERY_MS);
      this.#looking = this.#look();
    });
  }

  readonly #look = sharedAmongWaiters(async () => {
    try {
      if (await this.#hooks.exist()) void this.#hooks.tellOfFacts(await this.facts(), true);
    } catch (error) {
      this.#engine.parts.log.event(`cannot look for problems: ${describeError(error)}`);
    }
  });
}
