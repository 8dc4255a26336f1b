import { performance } from 'node:perf_hooks';
import createDebug from 'debug';
import { countCutOffWrites, noteLostContainers, type CrashParts } from '../check/after-crash.js';
import { renewLocksIfDue, type LockParts } from '../check/lock-renewal.js';
import { Scrubber, type ScrubParts } from '../check/scrub.js';
import { applyRetention, type RetentionParts } from '../gc/retention/retention.js';
import { measureSpace, type SpaceParts } from '../gc/space.js';
import { sampleRoom } from '../health/room.js';
import type { WriteGate } from '../live/write-gate.js';
import type { Snapshot } from '../snapshot/history.js';
import type { Holds } from '../snapshot/holds.js';
import { ignore, SerialQueue } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { sleepOn } from '../util/clock.js';
import { describeError } from '../util/errors.js';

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

type UpkeepParts = CrashParts &
  LockParts &
  RetentionParts &
  ScrubParts &
  SpaceParts & { readonly gate: WriteGate; readonly holds: Holds };

export interface UpkeepOptions {
  /** Zero for never. */
  readonly scrubIntervalMs: number;
  /** How much of the data a scrub reads, from 0 to 1. Undefined leaves it to the kind of store. */
  readonly scrubShare: number | undefined;
}

/** What the daemon does by itself after commits and forgets: retention, summaries, leak repair, scrubs and locks. */
export class Upkeep {
  readonly #parts: UpkeepParts;
  /** Finished before an unmount, unlike the idle work. */
  readonly #duties = new SerialQueue();
  readonly #idleWork = new SerialQueue();
  #cancelTimer = ignore;
  readonly #stopping = new AbortController();
  readonly #scrubbing: Promise<void> | undefined;
  readonly #renewingLocks: Promise<void>;
  #noCollectionBeforeMs = 0;

  constructor(parts: UpkeepParts, hasCrashed: boolean, { scrubIntervalMs, scrubShare }: UpkeepOptions) {
    this.#parts = parts;
    const { gcQueue, holds, reclaimer, redundancy } = parts;
    holds.events.on('released', () => {
      if (reclaimer.hasRetiredToFree && !this.#isStopped)
        this.#perform('freeing a forgotten snapshot', () => reclaimer.forget(() => []));
    });
    reclaimer.events.on('freed', () => this.#schedule());
    if (hasCrashed && redundancy.trouble)
      this.#perform('looking for lost containers', () => gcQueue.run(() => noteLostContainers(parts)));
    if (hasCrashed) this.#perform('counting what a crash cut off', () => gcQueue.run(() => countCutOffWrites(parts)));
    this.#schedule();
    this.#renewingLocks = this.#keepLocks().catch(ignore);
    if (scrubIntervalMs > 0) this.#scrubbing = this.#scrubEvery(scrubIntervalMs, scrubShare).catch(ignore);
  }

  get #isStopped(): boolean {
    return this.#stopping.signal.aborted;
  }

  afterCommit({ dataset }: Snapshot): void {
    this.#perform('retention', () => applyRetention(this.#parts, dataset).then(() => sampleRoom(this.#parts)));
  }

  /** Has the idle work start soon. */
  #schedule(postponements = 0): void {
    if (this.#isStopped) return;
    this.#cancelTimer();
    const before = performance.eventLoopUtilization();
    this.#cancelTimer = this.#parts.clock.after(IDLE_AFTER_MS, () => {
      const isBusy = performance.eventLoopUtilization(before).utilization > IDLE_BELOW_UTILISATION;
      if (isBusy && postponements < MAX_POSTPONEMENTS) this.#schedule(postponements + 1);
      else void this.#idleWork.run(() => this.#whenIdle());
    });
  }

  /** Call it before the repository closes. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#cancelTimer();
    this.#parts.reclaimer.stopCollecting();
    await this.#duties.idle();
    await this.#idleWork.idle();
    await this.#scrubbing;
    await this.#renewingLocks;
  }

  /** It ends by failing, when the upkeep stops. */
  async #keepLocks(): Promise<never> {
    for (;;) {
      await renewLocksIfDue(this.#parts, this.#stopping.signal);
      await this.#sleep(RETRY_AFTER_MS);
    }
  }

  /** It ends by failing, when the upkeep stops. */
  async #scrubEvery(intervalMs: number, share: number | undefined): Promise<never> {
    const scrubber = new Scrubber(this.#parts);
    for (;;) {
      let waitMs = 0;
      try {
        waitMs = scrubber.msUntilDue(intervalMs);
        if (waitMs <= 0) await scrubber.run((atLeastMs) => this.#waitForCalm(atLeastMs), share);
      } catch (error) {
        if (!this.#isStopped)
          this.#parts.log.problem(`the scrub failed, and goes on in an hour: ${describeError(error)}`);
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
    return sleepOn(this.#parts.clock, Math.max(0, durationMs), this.#stopping.signal);
  }

  #perform(what: string, duty: () => Promise<unknown>): void {
    this.#duties
      .run(duty)
      .catch((error) => this.#parts.log.problem(`${what} failed: ${describeError(error)}`))
      .finally(() => this.#schedule());
  }

  async #whenIdle(): Promise<void> {
    const { checkpointer, reclaimer } = this.#parts;
    await reclaimer.summarise().catch(ignore);
    try {
      if (!this.#isStopped && (await this.#isCollectionDue())) await reclaimer.collect();
    } catch (error) {
      this.#noCollectionBeforeMs = this.#parts.clock.uptimeMs() + RETRY_AFTER_MS;
      if (!this.#isStopped) this.#parts.log.problem(`leak repair failed: ${describeError(error)}`);
    }
    if (!this.#isStopped) this.#parts.gate.takeBallast();
    if (this.#parts.index.bufferedBytes > 0) checkpointer.schedule();
  }

  async #isCollectionDue(): Promise<boolean> {
    if (this.#parts.leakedBytes.value < MIN_LEAKED_BYTES || this.#parts.clock.uptimeMs() < this.#noCollectionBeforeMs)
      return false;
    const { liveBytes, deadBytes, leakedBytes } = await measureSpace(this.#parts);
    debug('%d of %d bytes have probably leaked', leakedBytes, liveBytes + deadBytes + leakedBytes);
    return leakedBytes > MAX_LEAKED_SHARE * (liveBytes + deadBytes + leakedBytes);
  }
}
