import { addRecord } from '../backup/commit.js';
import type { Scope } from '../container/scope.js';
import type { Snapshot } from '../snapshot/history.js';
import { fullName } from '../snapshot/names.js';
import { trendAfter } from '../snapshot/shocks.js';
import { originKey, originOf } from '../snapshot/snapshot-record.js';
import type { ShowProgress } from '../util/progress.js';
import { scopeFor, type Borrowing } from './borrowing.js';
import type { Lent } from './lender.js';
import { TreeTransfer, type Transferred } from './tree-transfer.js';

/** It asks for the lease meanwhile, or another host's would show only after hours. */
function transferTree(
  borrowing: Borrowing,
  { dataset, record }: Lent,
  scope: Scope,
  onProgress: ShowProgress,
): Promise<Transferred> {
  const refused = new AbortController();
  const signal = AbortSignal.any([refused.signal, ...(borrowing.signal ? [borrowing.signal] : [])]);
  const leasing = borrowing.parts.hosts.beforeCommit(dataset).catch((error: unknown) => refused.abort(error));
  return new TreeTransfer({ ...borrowing, signal }, scope).run(record.root.body, onProgress).finally(() => leasing);
}

/** Among snapshots from one repository, the order of their commits holds, whatever its clock did. */
function goesByDate({ parts, snapshots }: Borrowing, { dataset, origin, position, record }: Lent): boolean {
  const newest = parts.catalog.histories.newestOf(dataset)?.record;
  if (newest === undefined || Date.parse(newest.time) <= Date.parse(record.time)) return false;
  const before = originOf(newest, parts.config.id);
  const twin = snapshots.find((own) => own.dataset === dataset && originKey(own.origin) === originKey(before));
  if (twin) return twin.position > position;
  return record.isBackdated || before.repository !== origin.repository || before.sequence > origin.sequence;
}

/** Makes one of the lender's snapshots one of this repository. Run it in the gc queue, while the lender holds it. */
export async function addCopy(borrowing: Borrowing, lent: Lent, onProgress: ShowProgress): Promise<Snapshot> {
  const { dataset, name, origin, record } = lent;
  const { parts, signal } = borrowing;
  const { catalog, checkpointer, commitQueue, log } = parts;
  const scope = scopeFor(parts, dataset);
  const { listing, transfer, newBytes } = await transferTree(borrowing, lent, scope, onProgress);
  signal?.throwIfAborted();
  const snapshot = await commitQueue.run(async () => {
    const frozen = await checkpointer.freeze();
    await frozen.close();
    const isBackdated = goesByDate(borrowing, lent) || undefined;
    const history = catalog.histories.own(dataset).map((own) => own.record);
    // A copy that was resumed has added only a part.
    const trend = isBackdated
      ? undefined
      : trendAfter(history, { ...record, newBytes: Math.max(newBytes, record.newBytes) });
    const facts = { dataset, name, origin, transfer, scope, newBytes, rewrittenBytes: 0, isBackdated, trend };
    const root = { ...record.root, body: listing };
    return addRecord(parts, { ...record, ...facts, damagedFiles: undefined, epoch: frozen.epoch, root });
  });
  if (lent.isPinned) await catalog.setPinned(snapshot.record, true);
  log.event(`snapshot ${fullName(snapshot)} (copied): ${record.outcome}`);
  checkpointer.schedule();
  return snapshot;
}
