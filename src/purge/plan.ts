import type { Usage } from '../container/usage.js';
import { FrozenTree } from '../live/frozen-tree.js';
import { unsharedBelow } from '../query/unshared.js';
import { fullName } from '../snapshot/names.js';
import type { FileBody, Listing } from '../snapshot/tree-entry.js';
import { TimeSlice } from '../util/async.js';
import { UserError } from '../util/errors.js';
import { joinNames, nameToText, type RawName } from '../util/raw-name.js';
import type { PurgeParts } from './parts.js';
import { inLiveFolder, type Subject } from './subject.js';
import { addTraces } from './traces.js';

const MAX_LISTED = 20;

/** The fields of these reports are what `--json` prints. Scripts rely on them. */
export interface PurgePlan {
  readonly dataset: string;
  readonly path: string;
  /** Those that have it, oldest first, with what they have there. */
  readonly snapshots: readonly { snapshot: string; files: number; logicalBytes: number }[];
  readonly isInLiveFolder: boolean;
  /** As `DATASET/PATH`, up to 20: files that have some of the same data, and keep it. */
  readonly otherFiles: readonly string[];
  /** The snapshots of other hosts that have it. Only those hosts can purge them. */
  readonly otherHostsSnapshots: readonly string[];
  /** The repositories that this one has been copied to. They stay as they are. */
  readonly copies: readonly string[];
  /** Whether the store is on a server, which may keep old versions of its objects. */
  readonly isOnServer: boolean;
}

export function assertNonePinned({ catalog }: Pick<PurgeParts, 'catalog'>, { path, versions }: Subject): void {
  const pinned = versions
    .map(({ snapshot }) => snapshot)
    .filter(({ record }) => catalog.histories.isOwn(record) && catalog.isPinned(record));
  if (pinned.length > 0)
    throw new UserError(
      'PINNED',
      `nothing is purged, because "${nameToText(path)}" is in what is pinned: ${pinned.map(fullName).join(', ')}`,
      'run `varve unpin` first',
    );
}

async function filesWith(parts: PurgeParts, subject: Subject, traces: Usage, signal?: AbortSignal): Promise<string[]> {
  const sharesData = async ({ recipe }: FileBody): Promise<boolean> => {
    for await (const pieces of parts.trees.pagesOfRecipe(recipe))
      if (pieces.some(({ run }) => run && traces.maskIn(run) !== 0n)) return true;
    return false;
  };
  const [found, lastOf, slice] = [new Set<RawName>(), new Map<RawName, Listing>(), new TimeSlice()];
  for (const { dataset, record } of traces.containers.size > 0 ? parts.catalog.histories.own() : []) {
    const stays = (path: RawName): boolean => dataset !== subject.dataset || path !== subject.path;
    for await (const { path, entry } of unsharedBelow(parts.trees, record.root.body, lastOf.get(dataset), stays)) {
      if (entry.body.type === 'file' && stays(path) && (await sharesData(entry.body)))
        found.add(joinNames(dataset, path));
      if (found.size === MAX_LISTED) return [...found].map(nameToText);
      await slice.yieldIfSpent();
      signal?.throwIfAborted();
    }
    lastOf.set(dataset, record.root.body);
  }
  return [...found].map(nameToText);
}

/** What a purge would do, and the chunks that it would erase. Run it in the gc queue. */
export async function planPurge(
  parts: PurgeParts,
  subject: Subject,
  traces: Usage,
  signal: AbortSignal | undefined,
): Promise<PurgePlan> {
  const { catalog, checkpointer, copyNotes } = parts;
  await checkpointer.sync();
  const frozen = new FrozenTree(parts.index.freeze(), parts.tree.epoch);
  await addTraces(parts, subject, frozen, traces, signal).finally(() => frozen.close());
  const isOwn = ({ snapshot }: Subject['versions'][number]): boolean => catalog.histories.isOwn(snapshot.record);
  return {
    dataset: nameToText(subject.dataset),
    path: nameToText(subject.path),
    snapshots: subject.versions.filter(isOwn).map(({ snapshot, entry: { body } }) => ({
      snapshot: snapshot.name,
      files: body.type === 'directory' ? body.files : 1,
      logicalBytes: body.type === 'directory' ? body.logicalBytes : body.type === 'file' ? body.size : 0,
    })),
    isInLiveFolder: inLiveFolder(parts, subject) !== undefined,
    otherFiles: await filesWith(parts, subject, traces, signal),
    otherHostsSnapshots: subject.versions.filter((own) => !isOwn(own)).map(({ snapshot }) => snapshot.name),
    copies: (await copyNotes.all()).map(({ path }) => path),
    isOnServer: parts.isDistant,
  };
}
