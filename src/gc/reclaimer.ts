import type { ContainerId } from '../container/container-id.js';
import { ReferenceWalk } from '../snapshot/reference-walk.js';
import { dropOtherSummaries, Summaries } from './summaries.js';
import type { Snapshot } from '../snapshot/catalog.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import { ignore, SerialQueue } from '../util/async.js';
import { sumOf } from '../util/bytes.js';
import { DamageError, describeError, UserError } from '../util/errors.js';
import { logEvent } from '../util/log.js';
import { DeferredDedup } from '../deferred/deferred-dedup.js';
import { assertNotPinned, fullName } from '../snapshot/names.js';
import type { Workspace } from '../repository/wiring.js';
import { ApproximateDeletion } from './approximate.js';
import { compactContainers } from './compaction.js';
import { markAndSweep } from './exact.js';
import { ReclaimPass } from './pass.js';
import { purgeIndex } from './purge.js';

/** Forgetting compacts only where that frees much. A collection leaves at most this share of a container dead. */
const DEAD_SHARE = { forget: 0.3, collect: 0.05 };
/** What a freed byte leaves behind in the index until the next collection. */
const INDEX_SHARE = 0.005;

function explainStop(error: unknown): unknown {
  if (!(error instanceof DamageError)) return error;
  return new DamageError(
    `no data is freed while a snapshot cannot be read (${describeError(error)}); \`varve verify\` names it: repair or forget it, then run \`varve gc\``,
  );
}

function explainPartial(error: unknown, forgotten: readonly Snapshot[], kept: readonly Snapshot[]): Error {
  const namesOf = (snapshots: readonly Snapshot[]): string => snapshots.map(fullName).join(', ');
  const done = forgotten.length > 0 ? `forgot ${namesOf(forgotten)}` : 'nothing is forgotten';
  const left =
    kept.length === 0 ? ', but the room is not freed yet' : forgotten.length > 0 ? `, but not ${namesOf(kept)}` : '';
  return new (error instanceof DamageError ? DamageError : UserError)(`${done}${left}: ${describeError(error)}`);
}

/** A snapshot to forget, with the reason for the log. */
export interface Victim extends Snapshot {
  readonly why?: string;
}

/** Frees room. Its jobs run one at a time, beside writers and commits. */
export class Reclaimer {
  /** Also for jobs that must not see the store shrink. */
  readonly queue = new SerialQueue();
  onForgotten: () => void = ignore;
  readonly #workspace: Workspace;
  /** Ends the long jobs, which can be done another time. */
  readonly #stopping = new AbortController();
  /** Forgotten, but not yet freed. */
  #retired: Snapshot[] = [];

  constructor(workspace: Workspace) {
    this.#workspace = workspace;
  }

  get hasRetiredToFree(): boolean {
    return this.#retired.some(({ record }) => !this.#isHeld(record));
  }

  /** Forgets what `choose` returns when the job's turn has come. Returns the bytes freed. */
  forget(choose: () => Promise<readonly Victim[]> | readonly Victim[]): Promise<number> {
    return this.queue.run(async () => {
      this.#workspace.assertWritable();
      const { catalog } = this.#workspace.archive;
      await catalog.refresh();
      const chosen = (await choose()).filter(({ record }) => catalog.snapshotOf(record));
      if (chosen.length > 0) {
        try {
          await this.#assertMayRemove();
          // A snapshot may have got a pin elsewhere, while the store was away.
          if (catalog.host === undefined) await catalog.reloadPins();
        } catch (error) {
          throw explainPartial(error, [], chosen);
        }
      }
      for (const snapshot of chosen) assertNotPinned(catalog, snapshot);
      for (const [done, { why = 'named', ...snapshot }] of chosen.entries()) {
        await catalog.remove(snapshot.record).catch((error: unknown) => {
          throw explainPartial(error, chosen.slice(0, done), chosen.slice(done));
        });
        this.retire(snapshot);
        logEvent(`forgot ${fullName(snapshot)} (${why})`);
      }
      try {
        // Until the index has dropped its copy of a record, a crash brings the snapshot back.
        if (chosen.length > 0) await this.#workspace.checkpointer.sync();
        return this.hasRetiredToFree ? await this.#freeRetired().finally(this.onForgotten) : 0;
      } catch (error) {
        throw chosen.length > 0 ? explainPartial(error, chosen, []) : error;
      }
    });
  }

  /** For a snapshot whose record has gone. Its room is for its own host to free. */
  retire(snapshot: Snapshot): void {
    if (
      !this.#workspace.archive.catalog.isOwn(snapshot.record) ||
      this.#retired.some(({ record }) => record === snapshot.record)
    )
      return;
    this.#retired.push(snapshot);
    try {
      // Counted as leaked until it is freed, in case that never happens.
      this.#workspace.leakedBytes.add(ownBytes(snapshot));
    } catch {
      // It is an estimate. Freeing meets the same failure of the index, and reports it.
    }
  }

  /** Makes a snapshot's summary ahead of the first forget that needs it. */
  async summarise({ root }: SnapshotRecord): Promise<void> {
    await new Summaries(this.#workspace.index, this.#stoppableWalk()).manifest(root.body);
  }

  /** Leak repair: an exact mark and sweep, then compaction. Returns the bytes freed. */
  collect(): Promise<number> {
    return this.queue.run(async () => {
      const workspace = this.#workspace;
      workspace.assertWritable();
      await this.#assertMayRemove();
      // Files that were removed before their commit have left their chunks there.
      if (workspace.archive.config.dedup === 'deferred')
        await workspace.commits.run(() => new DeferredDedup(workspace).run());
      await workspace.archive.catalog.refresh();
      const containers = await workspace.archive.hosts.usedContainers();
      const leakedBefore = workspace.leakedBytes.value;

      let freedBytes = await this.#runPass(async (pass) => {
        await markAndSweep(workspace, pass, this.#stoppableWalk(), containers);
        workspace.leakedBytes.add(-leakedBefore);
        return pass.removeCondemned();
      });
      freedBytes += await compactContainers(workspace, containers, DEAD_SHARE.collect, this.#stopping.signal);
      await purgeIndex(workspace, this.#stopping.signal);
      logEvent(`collected: ${freedBytes} bytes freed`);
      return freedBytes;
    });
  }

  /** Ends a collection at its next safe point, and refuses further ones. */
  stopCollecting(): void {
    this.#stopping.abort(new UserError('the repository is being closed; run the command again'));
  }

  async #assertMayRemove(): Promise<void> {
    const { backend, hosts } = this.#workspace.archive;
    await backend.array?.assertWhole();
    await hosts.assertInCharge();
    await this.#workspace.storeFit.assert();
  }

  #stoppableWalk(): ReferenceWalk {
    return new ReferenceWalk(this.#workspace.archive.trees, this.#stopping.signal);
  }

  async #freeRetired(): Promise<number> {
    const workspace = this.#workspace;
    let touched: readonly ContainerId[] = [];
    const freedBytes = await this.#runPass(async (pass, victims) => {
      const walk = new ReferenceWalk(workspace.archive.trees);
      const deletion = new ApproximateDeletion(workspace, pass, walk, new Summaries(workspace.index, walk));
      const leakedBytes = await deletion.run(victims);
      touched = deletion.touched;
      workspace.leakedBytes.add(leakedBytes - sumOf(victims, ownBytes));
      return pass.removeCondemned();
    });
    const allFreedBytes = freedBytes + (await compactContainers(workspace, touched, DEAD_SHARE.forget));
    workspace.leakedBytes.add(INDEX_SHARE * allFreedBytes);
    return allFreedBytes;
  }

  async #runPass(body: (pass: ReclaimPass, victims: readonly Snapshot[]) => Promise<number>): Promise<number> {
    // A forgotten snapshot without a reader can never get one again.
    const victims = this.#retired.filter(({ record }) => !this.#isHeld(record));
    this.#retired = this.#retired.filter((snapshot) => !victims.includes(snapshot));
    try {
      return await ReclaimPass.run(
        this.#workspace,
        () => this.#retired,
        async (pass) => {
          const freedBytes = await body(pass, victims);
          const kept = [...this.#retired, ...this.#workspace.archive.catalog.own()];
          dropOtherSummaries(
            this.#workspace.index,
            kept.map(({ record }) => record.root.body),
          );
          return freedBytes;
        },
      );
    } catch (error) {
      throw explainStop(error);
    }
  }

  #isHeld(record: SnapshotRecord): boolean {
    return this.#workspace.archive.holds.has(record);
  }
}

function ownBytes({ record }: Snapshot): number {
  return record.newBytes + record.rewrittenBytes;
}
