import { findMissingOrShortContainers } from '../consistency/lost-containers.js';
import { readRetentionRules, ruleFor, type RetentionRules } from '../gc/retention/stored-rules.js';
import { judgeByStoredRule } from '../gc/retention/verdicts.js';
import { WHOLE_CONTAINER } from '../index/damage-table.js';
import type { Snapshot } from '../snapshot/history.js';
import { originKey, originOf } from '../snapshot/snapshot-record.js';
import { Tombstones } from '../snapshot/tombstones.js';
import { ignore, settleAll } from '../util/async.js';
import { sumOf } from '../util/bytes.js';
import { DamageError, defined, problemOf } from '../util/errors.js';
import type { ShowProgress } from '../util/progress.js';
import { nameToText, type RawName } from '../util/raw-name.js';
import { addCopy } from './add-copy.js';
import type { Borrowing, CopyParts } from './borrowing.js';
import type { Lent } from './lender.js';

const WOULD_JOIN =
  'the other repository has a history of that name from elsewhere, which its rule would then thin; to join them, copy one snapshot by name';

export interface CopyRequest {
  /** Among the lender's snapshots, in their order. */
  readonly positions: readonly number[];
  /** They are then sent even if they have been forgotten here, or join another history. */
  readonly areNamed: boolean;
}

/** The fields of these reports are what `--json` prints. Scripts rely on them. */
export interface CopiedSnapshot {
  readonly dataset: string;
  readonly snapshot: string;
  /** `forgotten`: the other repository has had it, and has forgotten it. `vanished`: this one has, during the copy. */
  readonly status: 'copied' | 'present' | 'forgotten' | 'vanished' | 'damaged' | 'refused';
  /** What it has added there, before compression. */
  readonly newBytes: number;
  readonly problem: string | null;
}

export interface TakenCopy {
  readonly snapshots: readonly CopiedSnapshot[];
  /** Those whose snapshots have joined a history from elsewhere. */
  readonly joinedDatasets: readonly string[];
  /** How many of those just copied the other repository's rule forgets at once. */
  readonly forgottenByRule: number;
  /** The other repository is known to have damage, so some of what it had before may be of no use. */
  readonly isCopyDamaged: boolean;
}

type Result = Pick<CopiedSnapshot, 'status'> & Partial<CopiedSnapshot>;

/** By the keys of their origins. */
function snapshotsByOrigin({ catalog, config }: CopyParts): Map<string, Snapshot> {
  return new Map(catalog.histories.all().map((own) => [originKey(originOf(own.record, config.id)), own]));
}

/** Nobody reads a copy until it is needed. A new snapshot must not be built on what it has lost meanwhile. */
function noteLosses(parts: CopyParts): Promise<void> {
  return parts.gcQueue.run(async () => {
    const lost = await findMissingOrShortContainers(parts);
    parts.damage.add(lost.map((container) => ({ container, number: WHOLE_CONTAINER })));
  });
}

class Copying {
  readonly #borrowing: Borrowing;
  readonly #tombstones: Tombstones;
  readonly #rules: RetentionRules;
  readonly #onSnapshot: (snapshot: Snapshot) => void;
  readonly #added: Snapshot[] = [];
  #doneBytes = 0;

  constructor(
    borrowing: Borrowing,
    tombstones: Tombstones,
    rules: RetentionRules,
    onSnapshot: (snapshot: Snapshot) => void,
  ) {
    this.#borrowing = borrowing;
    this.#tombstones = tombstones;
    this.#rules = rules;
    this.#onSnapshot = onSnapshot;
  }

  async run({ positions, areNamed }: CopyRequest): Promise<TakenCopy> {
    const { parts, snapshots: all } = this.#borrowing;
    const chosen = positions.map((position) => defined(all[position]));
    const present = snapshotsByOrigin(parts);
    const isWanted = ({ origin }: Lent): boolean =>
      !present.has(originKey(origin)) && (areNamed || !this.#tombstones.has(origin));
    const joining = [...new Set(chosen.filter(isWanted).map(({ dataset }) => dataset))].filter((name) =>
      this.#wouldJoin(name),
    );
    const refused = areNamed ? [] : joining.filter((dataset) => ruleFor(this.#rules, dataset));
    const waiting = new Set(chosen.filter((lent) => isWanted(lent) && !refused.includes(lent.dataset)));
    if (waiting.size > 0) await this.#prepare();

    const snapshots: CopiedSnapshot[] = [];
    for (const lent of chosen) {
      const twin = present.get(originKey(lent.origin));
      let result: Result = isWanted(lent)
        ? { status: 'refused', problem: WOULD_JOIN }
        : { status: twin ? 'present' : 'forgotten' };
      if (waiting.delete(lent)) result = await this.#copy(lent, [...waiting]);
      if (twin && lent.isPinned && !parts.catalog.isPinned(twin.record)) await this.#pin(twin);
      snapshots.push({ dataset: nameToText(lent.dataset), snapshot: lent.name, newBytes: 0, problem: null, ...result });
    }
    await this.#pruneTombstones();
    return {
      snapshots,
      joinedDatasets: joining.filter((dataset) => !refused.includes(dataset)).map(nameToText),
      forgottenByRule: this.#countForgottenByRule(),
      isCopyDamaged: !parts.damage.isEmpty || parts.catalog.damage.length > 0,
    };
  }

  async #prepare(): Promise<void> {
    const { book, lender, parts } = this.#borrowing;
    // A thread starts, and the store answers, while the first chunks are read.
    parts.threads.workers.start(1);
    parts.packer.waitForRoom().catch(ignore);
    await book.keepOnly(await lender.containers());
  }

  /** Whether the dataset has snapshots here, and none from a repository that has made any of the lender's. */
  #wouldJoin(dataset: RawName): boolean {
    const { parts, snapshots } = this.#borrowing;
    const makers = new Set(snapshots.filter((own) => own.dataset === dataset).map(({ origin }) => origin.repository));
    const own = parts.catalog.histories.own(dataset).map(({ record }) => originOf(record, parts.config.id).repository);
    return own.length > 0 && !own.some((maker) => makers.has(maker));
  }

  async #pin({ record }: Snapshot): Promise<void> {
    const { catalog, gcQueue } = this.#borrowing.parts;
    await gcQueue.run(() => catalog.histories.snapshotOf(record) && catalog.setPinned(record, true));
  }

  /** In the gc queue, or it could take the tombstone of a snapshot that is just being forgotten. */
  #pruneTombstones(): Promise<void> {
    const { parts, snapshots } = this.#borrowing;
    return parts.gcQueue.run(() => {
      const [offered, present] = [snapshots.map(({ origin }) => origin), snapshotsByOrigin(parts)];
      return this.#tombstones.prune(
        offered,
        offered.filter((origin) => !present.has(originKey(origin))),
      );
    });
  }

  #countForgottenByRule(): number {
    const { catalog, clock } = this.#borrowing.parts;
    if (catalog.damage.length > 0) return 0;
    const verdicts = [...new Set(this.#added.map(({ dataset }) => dataset))].flatMap((dataset) =>
      judgeByStoredRule(
        catalog,
        catalog.histories.historyOf(dataset),
        ruleFor(this.#rules, dataset),
        new Date(clock.now()),
      ),
    );
    const kept = new Set(verdicts.filter(({ isKept }) => isKept).map(({ snapshot }) => snapshot.record));
    return this.#added.filter(({ record }) => !kept.has(record)).length;
  }

  async #copy(lent: Lent, later: readonly Lent[]): Promise<Result> {
    const { lender, parts } = this.#borrowing;
    const [before, laterBytes] = [this.#doneBytes, sumOf(later, ({ record }) => record.newBytes)];
    const onProgress: ShowProgress = (doneBytes, totalBytes) =>
      void lender.showProgress((this.#doneBytes = before + doneBytes), before + totalBytes + laterBytes).catch(ignore);
    try {
      return await parts.gcQueue.run(async () => {
        // Another copy may have brought it while this one was waiting.
        if (snapshotsByOrigin(parts).has(originKey(lent.origin))) return { status: 'present' };
        if (!(await lender.hold(lent.position))) return { status: 'vanished' };
        const snapshot = await addCopy(this.#borrowing, lent, onProgress);
        this.#added.push(snapshot);
        this.#onSnapshot(snapshot);
        return { status: 'copied', newBytes: snapshot.record.newBytes };
      });
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      // Another host asks nobody before it forgets.
      return (await lender.hold(lent.position))
        ? { status: 'damaged', problem: problemOf(error) }
        : { status: 'vanished' };
    }
  }
}

/** Adds a lender's snapshots to this repository, each when it is whole. One that is damaged is in the report. */
export async function takeCopy(
  borrowing: Borrowing,
  request: CopyRequest,
  onSnapshot: (snapshot: Snapshot) => void,
): Promise<TakenCopy> {
  const { parts } = borrowing;
  // Damaged rules forget nothing, and say so when they are applied.
  const readingRules = readRetentionRules(parts).catch((error: unknown): RetentionRules => {
    if (!(error instanceof DamageError)) throw error;
    return new Map();
  });
  const [tombstones, rules] = await settleAll([
    Tombstones.load(parts.store),
    readingRules,
    parts.catalog.refresh(),
    noteLosses(parts),
  ]);
  return new Copying(borrowing, tombstones, rules, onSnapshot).run(request);
}
