import { EventEmitter } from 'node:events';
import { assertInStep } from '../consistency/guards.js';
import type { ContainerId } from '../container/container-id.js';
import type { Snapshot } from '../snapshot/history.js';
import { assertNotPinned, fullName } from '../snapshot/names.js';
import { ReferenceWalk } from '../snapshot/reference-walk.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import { setTombstone } from '../snapshot/tombstones.js';
import { ignore, settleAll, TimeSlice } from '../util/async.js';
import { sumOf } from '../util/bytes.js';
import { codeOf, DamageError, describeError, errorWithCode, UserError } from '../util/errors.js';
import { ApproximateDeletion } from './approximate.js';
import { compactContainers } from './compaction.js';
import { markAndSweep } from './exact.js';
import type { GcParts } from './parts.js';
import { ReclaimPass, treesByDataset } from './pass.js';
import { dropDeadRows } from './dead-rows.js';
import { subjectKey, subjectsOf, Summaries, type Subject } from './summaries.js';

/** Forgetting compacts only where that frees much. A collection leaves at most this share of a container dead. */
export const DEAD_SHARE = { forget: 0.3, collect: 0.05, erase: 0 };
/** What a freed byte leaves behind in the index until the next collection. */
const INDEX_SHARE = 0.005;

function explainStop(error: unknown): unknown {
  if (!(error instanceof DamageError)) return error;
  return new DamageError(
    `no data is freed while a snapshot cannot be read (${describeError(error)})`,
    '`varve verify` names it: repair or forget it, then run `varve gc`',
  );
}

function explainPartial(error: unknown, forgotten: readonly Snapshot[], kept: readonly Snapshot[]): Error {
  const namesOf = (snapshots: readonly Snapshot[]): string => snapshots.map(fullName).join(', ');
  const done = forgotten.length > 0 ? `forgot ${namesOf(forgotten)}` : 'nothing is forgotten';
  const left =
    kept.length === 0 ? ', but the room is not freed yet' : forgotten.length > 0 ? `, but not ${namesOf(kept)}` : '';
  return errorWithCode(codeOf(error), `${done}${left}: ${describeError(error)}`);
}

/** A snapshot to forget, with the reason for the log. */
export interface Victim extends Snapshot {
  readonly why?: string;
}

type ChooseVictims = () => Promise<readonly Victim[]> | readonly Victim[];

/** Frees room. Its jobs run in the gc queue, beside writers and commits. */
export class Reclaimer {
  /** `freed`: forgotten snapshots have given up their room, or have failed to. */
  readonly events = new EventEmitter<{ freed: [] }>();
  readonly #parts: GcParts;
  /** Ends the long jobs, which can be done another time. */
  readonly #stopping = new AbortController();
  /** Forgotten, but not yet freed. */
  #retired: Snapshot[] = [];
  #summarised = new Set<string>();

  constructor(parts: GcParts) {
    this.#parts = parts;
    parts.catalog.events.on('vanished', this.#retire);
  }

  /** Whether a snapshot that has gone still has its room. */
  get hasRetired(): boolean {
    return this.#retired.length > 0;
  }

  get hasRetiredToFree(): boolean {
    return this.#retired.some(({ record }) => !this.#isHeld(record));
  }

  /** Forgets what `choose` returns when the job's turn has come. Returns the bytes freed. */
  forget(choose: ChooseVictims): Promise<number> {
    return this.forgetBy(() => Promise.resolve(choose));
  }

  /** The same, with a choice that must itself be read. That is done in the queue too, beside the catalog. */
  forgetBy(readChoice: () => Promise<ChooseVictims>): Promise<number> {
    return this.#parts.gcQueue.run(async () => {
      this.#parts.assertWritable();
      const { catalog } = this.#parts;
      const [, choose] = await settleAll([catalog.refresh(), readChoice()]);
      const chosen = (await choose()).filter(({ record }) => catalog.histories.snapshotOf(record));
      if (chosen.length > 0) {
        try {
          await this.assertMayRemove();
          // A snapshot may have got a pin elsewhere, while the store was away.
          await catalog.catchUp('pins');
        } catch (error) {
          throw explainPartial(error, [], chosen);
        }
      }
      for (const snapshot of chosen) assertNotPinned(catalog, snapshot);
      for (const [done, { why = 'named', ...snapshot }] of chosen.entries()) {
        // Without one, it is only copied here once more.
        if (snapshot.record.origin) await setTombstone(this.#parts.store, snapshot.record.origin).catch(ignore);
        await catalog.remove(snapshot.record).catch((error: unknown) => {
          throw explainPartial(error, chosen.slice(0, done), chosen.slice(done));
        });
        this.#retire(snapshot);
        this.#parts.log.event(`forgot ${fullName(snapshot)} (${why})`);
      }
      try {
        // Until the index has dropped its copy of a record, a crash brings the snapshot back.
        if (chosen.length > 0) await this.#parts.checkpointer.sync();
        return this.hasRetiredToFree ? await this.#freeRetired().finally(() => this.events.emit('freed')) : 0;
      } catch (error) {
        throw chosen.length > 0 ? explainPartial(error, chosen, []) : error;
      }
    });
  }

  /** For a snapshot whose record has gone. Its room is for its own host to free. */
  readonly #retire = (snapshot: Snapshot): void => {
    if (
      !this.#parts.catalog.histories.isOwn(snapshot.record) ||
      this.#retired.some(({ record }) => record === snapshot.record)
    )
      return;
    this.#retired.push(snapshot);
    try {
      // Counted as leaked until it is freed, in case that never happens.
      this.#parts.leakedBytes.add(ownBytes(snapshot));
    } catch {
      // It is an estimate. Freeing meets the same failure of the index, and reports it.
    }
  };

  /** Makes the snapshots' summaries ahead of the first forget that needs them. */
  async summarise(): Promise<void> {
    const subjects = this.#subjects();
    const untried = subjects.filter((subject) => !this.#summarised.has(subjectKey(subject)));
    this.#summarised = new Set(subjects.map(subjectKey));
    const summaries = this.#summaries(this.#stopping.signal);
    const slice = new TimeSlice();
    for (const subject of untried) {
      this.#stopping.signal.throwIfAborted();
      // Forgetting makes a summary that it misses, and reports then what goes wrong.
      await summaries.of(subject).catch(ignore);
      await slice.yieldIfSpent();
    }
    if (untried.length > 0) summaries.dropAllBut(this.#subjects());
  }

  #subjects(): Subject[] {
    return subjectsOf(treesByDataset([...this.#retired, ...this.#parts.catalog.histories.own()]).values());
  }

  #summaries(signal?: AbortSignal): Summaries {
    return new Summaries(this.#parts.index, new ReferenceWalk(this.#parts.trees, signal));
  }

  /** Leak repair: an exact mark and sweep, then compaction. `erase` leaves no dead chunk. Returns the bytes freed. */
  collect(signal?: AbortSignal, depth: 'collect' | 'erase' = 'collect'): Promise<number> {
    const stopping = AbortSignal.any([this.#stopping.signal, ...(signal ? [signal] : [])]);
    return this.#parts.gcQueue.run(async () => {
      const parts = this.#parts;
      parts.assertWritable();
      signal?.throwIfAborted();
      await this.assertMayRemove();
      // Files that were removed before their commit may have left chunks that only this clears away.
      await parts.commitQueue.run(() => parts.dedupMode.finish(parts));
      await parts.catalog.refresh();
      const containers = await parts.hosts.usedContainers();
      const leakedBefore = parts.leakedBytes.value;

      let freedBytes = await this.#runPass(async (pass) => {
        await markAndSweep(parts, pass, new ReferenceWalk(parts.trees, stopping), containers, depth === 'erase');
        parts.leakedBytes.add(-leakedBefore);
        return pass.removeCondemned();
      });
      freedBytes += await compactContainers(parts, containers, DEAD_SHARE[depth], stopping);
      await dropDeadRows(parts, stopping);
      this.#parts.log.event(`collected: ${freedBytes} bytes freed`);
      return freedBytes;
    });
  }

  /** Ends a collection at its next safe point, and refuses further ones. */
  stopCollecting(): void {
    this.#stopping.abort(new UserError('FAILED', 'the repository is being closed', 'run the command again'));
  }

  /** For when the index is closed, and the catalog lives on. */
  detach(): void {
    this.#parts.catalog.events.off('vanished', this.#retire);
  }

  async assertMayRemove(): Promise<void> {
    // This sees a failed index through its reopening. If that fails, so do the steps below.
    await this.#parts.checkpointer.sync().catch(ignore);
    await this.#parts.redundancy.assertWhole();
    await this.#parts.hosts.assertInCharge();
    await assertInStep(this.#parts);
  }

  async #freeRetired(): Promise<number> {
    const parts = this.#parts;
    let touched: readonly ContainerId[] = [];
    const freedBytes = await this.#runPass(async (pass, victims) => {
      const deletion = new ApproximateDeletion(parts, pass, new ReferenceWalk(parts.trees), this.#summaries());
      const leakedBytes = await deletion.run(victims);
      touched = deletion.touched;
      parts.leakedBytes.add(leakedBytes - sumOf(victims, ownBytes));
      return pass.removeCondemned();
    });
    const allFreedBytes = freedBytes + (await compactContainers(parts, touched, DEAD_SHARE.forget));
    parts.leakedBytes.add(INDEX_SHARE * allFreedBytes);
    return allFreedBytes;
  }

  async #runPass(body: (pass: ReclaimPass, victims: readonly Snapshot[]) => Promise<number>): Promise<number> {
    // A forgotten snapshot without a reader can never get one again.
    const victims = this.#retired.filter(({ record }) => !this.#isHeld(record));
    this.#retired = this.#retired.filter((snapshot) => !victims.includes(snapshot));
    try {
      return await ReclaimPass.run(
        this.#parts,
        () => this.#retired,
        async (pass) => {
          const freedBytes = await body(pass, victims);
          this.#summaries().dropAllBut(this.#subjects());
          return freedBytes;
        },
      );
    } catch (error) {
      throw explainStop(error);
    }
  }

  #isHeld(record: SnapshotRecord): boolean {
    return this.#parts.holds.has(record);
  }
}

function ownBytes({ record }: Snapshot): number {
  return record.newBytes + record.rewrittenBytes;
}
