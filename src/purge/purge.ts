import { containerName } from '../container/container-id.js';
import { addressesIn, hasSlot, type Usage } from '../container/usage.js';
import type { OutsideCache } from '../live/outside-cache.js';
import { codeOf, DamageError, describeError, errorWithCode } from '../util/errors.js';
import { joinNames, nameToText, type RawName } from '../util/raw-name.js';
import { formatCount } from '../util/wording.js';
import type { PurgeParts } from './parts.js';
import { assertNonePinned, planPurge, type PurgePlan } from './plan.js';
import { Removal } from './removal.js';
import { findSubject } from './subject.js';
import { noteFinished, unfinishedPurges, unfinishedTraces } from './unfinished.js';

export interface PurgeRequest {
  /** `DATASET/PATH`. */
  readonly path: string;
  readonly dryRun: boolean;
  /** It erases all bytes that no file has, since nothing tells which of them were once at the path. */
  readonly thorough: boolean;
}

export interface PurgeReport extends PurgePlan {
  readonly dryRun: boolean;
  readonly thorough: boolean;
  readonly freedBytes: number;
  /** Why some of its bytes are still in the store. Another purge of the path then takes it from there. */
  readonly unfinished: string | null;
  /** Containers with some of its bytes that stay, because other hosts use them. */
  readonly sharedContainers: number;
}

type Remains = Pick<PurgeReport, 'sharedContainers' | 'unfinished'>;

/** Looks whether each trace has left the store, unless another file has it. */
async function findRemains(parts: PurgeParts, traces: Usage, owned: Usage): Promise<Remains> {
  const { deletions, hosts, reclaimer, store } = parts;
  let unfinished = reclaimer.hasRetired ? 'a program still reads a snapshot as it was before' : null;
  let sharedContainers = 0;
  for (const [container, { masks }] of traces.containers) {
    if (!(await store.has(containerName(container)))) continue;
    const dead = deletions.of(container);
    const left = [...addressesIn(container, masks)].filter((address) => !owned.has(address));
    const areDead = dead === 'gone' || left.every((address) => hasSlot(dead, address));
    if (left.length === 0 || (areDead && dead !== 'gone' && dead.bytes === 0)) continue;
    if (!(await hosts.unlessShared(container, () => Promise.resolve()))) sharedContainers++;
    else if (areDead) unfinished ??= `${containerName(container)} cannot be written anew, and the log says why`;
    else unfinished ??= 'a program has one of its files open, or has just written the same bytes';
  }
  return { unfinished, sharedContainers };
}

/** The data of a snapshot that is missing or unreadable would pass for unneeded. */
async function assertKnowsAllRecords({ catalog }: PurgeParts): Promise<void> {
  await catalog.refresh();
  await catalog.catchUp('all');
  await catalog.confirmRecords();
  const [unreadable] = catalog.damage;
  if (unreadable !== undefined)
    throw new DamageError(
      `nothing is purged while a record is damaged (${unreadable})`,
      'see "Recovery" in the manual',
    );
}

/** Removes a path from every snapshot of a dataset and from its live folder, and erases its bytes from the store. */
export async function purge(
  parts: PurgeParts,
  { path: text, dryRun, thorough }: PurgeRequest,
  cache: OutsideCache,
  signal?: AbortSignal,
): Promise<PurgeReport> {
  const { checkpointer, commitQueue, gcQueue, index, log, reclaimer } = parts;
  let path: RawName | undefined;
  const remove = async (): Promise<{ plan: PurgePlan; traces: Usage; owned: Usage | undefined }> => {
    await assertKnowsAllRecords(parts);
    const subject = await findSubject(parts, text, { mayBeGone: thorough });
    assertNonePinned(parts, subject);
    const traces = unfinishedTraces(index);
    const plan = await planPurge(parts, subject, traces, signal);
    if (dryRun) return { plan, traces, owned: undefined };
    path = joinNames(subject.dataset, subject.path);
    const owned = await new Removal(parts, subject, traces, signal).run(cache, thorough);
    log.event(`purged ${nameToText(path)} from ${formatCount(plan.snapshots.length, 'snapshot')}`);
    return { plan, traces, owned };
  };

  try {
    const { plan, traces, owned } = await gcQueue.run(async () => {
      parts.assertWritable();
      parts.gate.releaseBallast();
      await reclaimer.assertMayRemove();
      return dryRun
        ? remove()
        : commitQueue.run(async () => {
            await parts.absorber.drain();
            await parts.dedupMode.finish(parts);
            return remove();
          });
    });
    if (!owned || !path) return { ...plan, dryRun, thorough, freedBytes: 0, unfinished: null, sharedContainers: 0 };
    const freedBytes = await reclaimer.collect(signal, 'erase');
    const remains = await gcQueue.run(() => findRemains(parts, traces, owned));
    if (remains.unfinished === null) noteFinished(index, path);
    await checkpointer.sync();
    return { ...plan, dryRun, thorough, freedBytes, ...remains };
  } catch (error) {
    if (!path || !unfinishedPurges(index).includes(path)) throw error;
    throw errorWithCode(codeOf(error), `the purge is unfinished, so run it again: ${describeError(error)}`);
  }
}
