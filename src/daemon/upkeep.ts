import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import createDebug from 'debug';
import { applyRetention } from '../gc/forget.js';
import { countCutOffWrites, measureSpace, noteLostContainers } from '../gc/space.js';
import { Scrubber } from '../check/scrub.js';
import type { Workspace } from '../repository/wiring.js';
import type { Snapshot } from '../snapshot/catalog.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import { ignore, SerialQueue } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { describeError } from '../util/errors.js';
import { logProblem } from '../util/log.js';

const debug = createDebug('varve:upkeep');

/** Leak repair starts above this share of the store. */
const MAX_LEAKED_SHARE = 0.05;
const MIN_LEAKED_BYTES = MIB;
/** A commit is often followed by more work for the user, such as the next dataset. That goes first. */
const IDLE_AFTER_MS = 3000;
const IDLE_BELOW_UTILISATION = 0.3;
/** A volume that is never idle needs its upkeep too. */
const MAX_POSTPONEMENTS = 200;
const RETRY_AFTER_MS = 3_600_000;

/** What the daemon does by itself after commits and forgets: retention, summaries, leak repair and scrubs. */
export class Upkeep {
  readonly #workspace: Workspace;
  /** Finished before an unmount, unlike the idle work. */
  readonly #duties = new SerialQueue();
  readonly #idleWork = new SerialQueue();
  readonly #summarised = new WeakSet<SnapshotRecord>();
  #timer: NodeJS.Timeout | undefined;
  readonly #stopping = new AbortController();
  readonly #scrubbing: Promise<void> | undefined;
  #noCollectionBeforeMs = 0;

  constructor(workspace: Workspace, { scrubIntervalMs, scrubShare }: { scrubIntervalMs: number; scrubShare?: number }) {
    this.#workspace = workspace;
    const { archive, reclaimer } = workspace;
    archive.holds.onLastRelease = () => {
      if (reclaimer.hasRetiredToFree && !this.#isStopped)
        this.#perform('freeing a forgotten snapshot', () => reclaimer.forget(() => []));
    };
    reclaimer.onForgotten = () => this.schedule();
    if (workspace.hasCrashed && archive.trouble)
      this.#perform('looking for lost containers', () => reclaimer.queue.run(() => noteLostContainers(workspace)));
    if (workspace.hasCrashed)
      this.#perform('counting what a crash cut off', () => reclaimer.queue.run(() => countCutOffWrites(workspace)));
    this.schedule();
    if (scrubIntervalMs > 0) this.#scrubbing = this.#scrubEvery(scrubIntervalMs, scrubShare).catch(ignore);
  }

  get #isStopped(): boolean {
    return this.#stopping.signal.aborted;
  }

  afterCommit({ dataset }: Snapshot): void {
    this.#perform('retention', () => applyRetention(this.#workspace, dataset));
  }

  /** Has the idle work start soon. */
  schedule(postponements = 0): void {
    if (this.#isStopped) return;
    clearTimeout(this.#timer);
    const before = performance.eventLoopUtilization();
    this.#timer = setTimeout(() => {
      const isBusy = performance.eventLoopUtilization(before).utilization > IDLE_BELOW_UTILISATION;
      if (isBusy && postponements < MAX_POSTPONEMENTS) this.schedule(postponements + 1);
      else void this.#idleWork.run(() => this.#whenIdle());
    }, IDLE_AFTER_MS);
  }

  /** Call it before the workspace closes. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    clearTimeout(this.#timer);
    this.#workspace.reclaimer.stopCollecting();
    await this.#duties.idle();
    await this.#idleWork.idle();
    await this.#scrubbing;
  }

  /** It ends by failing, when the upkeep stops. */
  async #scrubEvery(intervalMs: number, share: number | undefined): Promise<never> {
    const scrubber = new Scrubber(this.#workspace);
    for (;;) {
      let waitMs = 0;
      try {
        waitMs = scrubber.msUntilDue(intervalMs);
        if (waitMs <= 0) await scrubber.run((atLeastMs) => this.#waitForCalm(atLeastMs), share);
      } catch (error) {
        if (!this.#isStopped) logProblem(`the scrub failed, and goes on in an hour: ${describeError(error)}`);
        await this.#sleep(RETRY_AFTER_MS);
      }
      // In steps, because a timer stands still while the machine is suspended.
      await this.#sleep(Math.min(waitMs, RETRY_AFTER_MS));
    }
  }

  async #waitForCalm(atLeastMs: number): Promise<void> {
    for (let round = 0; round < MAX_POSTPONEMENTS; round++) {
      const before = performance.eventLoopUtilization();
      await this.#sleep(round === 0 ? Math.max(atLeastMs, 20) : IDLE_AFTER_MS);
      if (performance.eventLoopUtilization(before).utilization <= IDLE_BELOW_UTILISATION) return;
    }
  }

  #sleep(durationMs: number): Promise<void> {
    return sleep(Math.max(0, durationMs), undefined, { signal: this.#stopping.signal });
  }

  #perform(what: string, duty: () => Promise<unknown>): void {
    this.#duties
      .run(duty)
      .catch((error) => logProblem(`${what} failed: ${describeError(error)}`))
      .finally(() => this.schedule());
  }

  async #whenIdle(): Promise<void> {
    const { archive, checkpointer, reclaimer } = this.#workspace;
    for (const { record } of archive.catalog.own()) {
      if (this.#isStopped || this.#summarised.has(record) || !archive.catalog.snapshotOf(record)) continue;
      this.#summarised.add(record);
      // Forgetting makes a summary that it misses, and reports then what goes wrong.
      await reclaimer.summarise(record).catch(ignore);
    }
    try {
      if (!this.#isStopped && (await this.#isCollectionDue())) await reclaimer.collect();
    } catch (error) {
      this.#noCollectionBeforeMs = performance.now() + RETRY_AFTER_MS;
      if (!this.#isStopped) logProblem(`leak repair failed: ${describeError(error)}`);
    }
    if (!this.#isStopped) this.#workspace.gate.takeBallast();
    if (this.#workspace.index.bufferedBytes > 0) checkpointer.schedule();
  }

  async #isCollectionDue(): Promise<boolean> {
    if (this.#workspace.leakedBytes.value < MIN_LEAKED_BYTES || performance.now() < this.#noCollectionBeforeMs)
      return false;
    const { liveBytes, deadBytes, leakedBytes } = await measureSpace(this.#workspace);
    debug('%d of %d bytes have probably leaked', leakedBytes, liveBytes + deadBytes + leakedBytes);
    return leakedBytes > MAX_LEAKED_SHARE * (liveBytes + deadBytes + leakedBytes);
  }
}
