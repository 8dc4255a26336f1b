import { addRecord } from '../backup/commit.js';
import type { Snapshot } from '../snapshot/history.js';
import { fullName } from '../snapshot/names.js';
import { trendAfter } from '../snapshot/shocks.js';
import { originKey, originOf } from '../snapshot/snapshot-record.js';
import { ignore } from '../util/async.js';
import { sumOf } from '../util/bytes.js';
import { DamageError, defined, problemOf } from '../util/errors.js';
import type { ShowProgress } from '../util/progress.js';
import { nameToText } from '../util/raw-name.js';
import { scopeFor, type Borrowing } from './borrowing.js';
import type { Lent } from './lender.js';
import { Receipts } from './receipts.js';
import { TreeTransfer } from './tree-transfer.js';

export interface CopyRequest {
  /** Among the lender's snapshots, in their order. */
  readonly positions: readonly number[];
  /** They are then sent even if they have been forgotten here. */
  readonly areNamed: boolean;
}

/** The fields of these reports are what `--json` prints. Scripts rely on them. */
export interface CopiedSnapshot {
  readonly dataset: string;
  readonly snapshot: string;
  /** `forgotten`: the other repository has had it, and has forgotten it. `vanished`: this one has, during the copy. */
  readonly status: 'copied' | 'present' | 'forgotten' | 'vanished' | 'damaged';
  /** What it has added there, before compression. */
  readonly newBytes: number;
  readonly problem: string | null;
}

export interface TakenCopy {
  readonly snapshots: readonly CopiedSnapshot[];
  /** Those whose snapshots have joined a history from elsewhere, and share its retention rule. */
  readonly joinedDatasets: readonly string[];
}

type Result = Pick<CopiedSnapshot, 'status'> & Partial<CopiedSnapshot>;

/** By the keys of their origins. */
export function snapshotsByOrigin({ parts: { catalog, config } }: Borrowing): Map<string, Snapshot> {
  return new Map(catalog.all().map((own) => [originKey(originOf(own.record, config.id)), own]));
}

class Copying {
  readonly #borrowing: Borrowing;
  readonly #receipts: Receipts;
  readonly #onSnapshot: (snapshot: Snapshot) => void;
  #doneBytes = 0;

  constructor(borrowing: Borrowing, receipts: Receipts, onSnapshot: (snapshot: Snapshot) => void) {
    this.#borrowing = borrowing;
    this.#receipts = receipts;
    this.#onSnapshot = onSnapshot;
  }

  async run({ positions, areNamed }: CopyRequest): Promise<TakenCopy> {
    const { book, lender, parts, snapshots: all } = this.#borrowing;
    const chosen = positions.map((position) => defined(all[position]));
    const present = snapshotsByOrigin(this.#borrowing);
    const isForgotten = ({ origin }: Lent): boolean =>
      origin.repository === parts.config.id || this.#receipts.has(origin);
    const waiting = new Set(
      chosen.filter((own) => !present.has(originKey(own.origin)) && (areNamed || !isForgotten(own))),
    );
    const joinedDatasets = this.#joinedDatasets([...waiting]);
    if (waiting.size > 0) await book.keepOnly(await lender.containers());

    const snapshots: CopiedSnapshot[] = [];
    for (const lent of chosen) {
      const twin = present.get(originKey(lent.origin));
      let result: Result = { status: twin ? 'present' : 'forgotten' };
      if (waiting.delete(lent))
        result = await this.#copy(
          lent,
          sumOf([...waiting], ({ record }) => record.newBytes),
        );
      else if (twin) await this.#catchUp(lent, twin);
      snapshots.push({ dataset: nameToText(lent.dataset), snapshot: lent.name, newBytes: 0, problem: null, ...result });
    }
    await this.#receipts.keepOnly(all.map(({ origin }) => origin));
    return { snapshots, joinedDatasets };
  }

  #joinedDatasets(waiting: readonly Lent[]): string[] {
    const { parts, snapshots } = this.#borrowing;
    const datasets = [...new Set(waiting.map(({ dataset }) => dataset))].filter((dataset) => {
      const makers = new Set(snapshots.filter((own) => own.dataset === dataset).map(({ origin }) => origin.repository));
      const history = parts.catalog.own(dataset);
      return (
        history.length > 0 && !history.some(({ record }) => makers.has(originOf(record, parts.config.id).repository))
      );
    });
    return datasets.map(nameToText);
  }

  /** A pin may have come since, and a kill may have come before the receipt. */
  async #catchUp({ origin, isPinned }: Lent, { record }: Snapshot): Promise<void> {
    const { catalog, gcQueue } = this.#borrowing.parts;
    if (isPinned && !catalog.isPinned(record))
      await gcQueue.run(() => catalog.snapshotOf(record) && catalog.setPinned(record, true));
    await this.#receipts.add(origin);
  }

  /** `laterBytes` is a guess at what the snapshots after it will add. */
  async #copy(lent: Lent, laterBytes: number): Promise<Result> {
    const { lender, parts } = this.#borrowing;
    const before = this.#doneBytes;
    const onProgress: ShowProgress = (doneBytes, totalBytes) =>
      void lender.showProgress((this.#doneBytes = before + doneBytes), before + totalBytes + laterBytes).catch(ignore);
    try {
      return await parts.gcQueue.run(async () => {
        // Another copy may have brought it while this one was waiting.
        if (snapshotsByOrigin(this.#borrowing).has(originKey(lent.origin))) return { status: 'present' };
        if (!(await lender.hold(lent.position))) return { status: 'vanished' };
        return { status: 'copied', newBytes: (await this.#add(lent, onProgress)).record.newBytes };
      });
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      // Another host asks nobody before it forgets.
      return (await lender.hold(lent.position))
        ? { status: 'damaged', problem: problemOf(error) }
        : { status: 'vanished' };
    }
  }

  async #add(lent: Lent, onProgress: ShowProgress): Promise<Snapshot> {
    const { dataset, name, origin, record } = lent;
    const { parts, signal } = this.#borrowing;
    const { catalog, checkpointer, commitQueue, hosts, log } = parts;
    // Another host's lease would otherwise show only after hours.
    await hosts.beforeCommit(dataset);
    const scope = scopeFor(parts, dataset);
    const { listing, transfer, newBytes } = await new TreeTransfer(this.#borrowing, scope).run(
      record.root.body,
      onProgress,
    );
    signal?.throwIfAborted();
    const snapshot = await commitQueue.run(async () => {
      const frozen = await checkpointer.freeze();
      await frozen.close();
      const isBackdated = this.#isBackdated(lent) || undefined;
      const history = catalog.own(dataset).map((own) => own.record);
      // A copy that was resumed has added only a part.
      const trend = isBackdated
        ? undefined
        : trendAfter(history, { ...record, newBytes: Math.max(newBytes, record.newBytes) });
      const facts = { dataset, name, origin, transfer, scope, newBytes, rewrittenBytes: 0, isBackdated, trend };
      const root = { ...record.root, body: listing };
      return addRecord(parts, { ...record, ...facts, damagedFiles: undefined, epoch: frozen.epoch, root });
    });
    if (lent.isPinned) await catalog.setPinned(snapshot.record, true);
    await this.#receipts.add(origin);
    log.event(`snapshot ${fullName(snapshot)} (copied): ${record.outcome}`);
    checkpointer.schedule();
    this.#onSnapshot(snapshot);
    return snapshot;
  }

  /** Among snapshots from one repository, the order of their commits holds, whatever its clock did. */
  #isBackdated({ dataset, origin, position, record }: Lent): boolean {
    const { parts, snapshots } = this.#borrowing;
    const newest = parts.catalog.newestOf(dataset)?.record;
    if (newest === undefined || Date.parse(newest.time) <= Date.parse(record.time)) return false;
    const before = originOf(newest, parts.config.id);
    const twin = snapshots.find((own) => own.dataset === dataset && originKey(own.origin) === originKey(before));
    if (twin) return twin.position > position;
    return record.isBackdated || before.repository !== origin.repository || before.sequence > origin.sequence;
  }
}

/** Adds a lender's snapshots to this repository, each when it is whole. One that is damaged is in the report. */
export async function takeCopy(
  borrowing: Borrowing,
  request: CopyRequest,
  onSnapshot: (snapshot: Snapshot) => void,
): Promise<TakenCopy> {
  const { loan, parts } = borrowing;

  const [receipts] = await Promise.all([
    Receipts.load(parts.store, parts.chunkWriter.parts.key, loan.id),
    parts.catalog.refresh(),
  ]);
  return new Copying(borrowing, receipts, onSnapshot).run(request);
}
