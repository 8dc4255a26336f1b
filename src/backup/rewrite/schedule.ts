import type { ContainerId } from '../../container/container-id.js';
import { rewriteNameOf } from '../../config/rewrite-choice.js';
import type { DirectoryState } from '../../live/inode.js';
import type { CommitReason } from '../../snapshot/snapshot-record.js';
import { GIB } from '../../util/bytes.js';
import type { BackupParts } from '../parts.js';
import { earnedAllowance, isGatheringDue } from './gathering.js';
import { REWRITE_POLICIES } from './policies.js';
import { Rewriter, type RewriterParts } from './rewriter.js';

/** A survey walks the whole dataset. Past this size it waits until enough has changed to leave a container sparse. */
const ALWAYS_SURVEYED = { entries: 20_000, bytes: GIB };
const SURVEY_AFTER_SHARE = 0.002;

type ScheduleParts = RewriterParts & Pick<BackupParts, 'catalog' | 'checkpointer' | 'store'>;

export interface Rewriting {
  readonly hasSurveyed: boolean;
  readonly rewrittenBytes: number;
  /** The commit is to store anew the pages that lie in old containers. */
  readonly gathersPages: boolean;
}

const NOT_SURVEYED: Rewriting = { hasSurveyed: false, rewrittenBytes: 0, gathersPages: false };

/** A snapshot's top page is the last chunk that it stores, so containers from that one on are new since. */
export function firstNewContainer(
  { catalog }: Pick<BackupParts, 'catalog'>,
  { datasetName }: DirectoryState,
): ContainerId | undefined {
  return catalog.histories.newestOwn(datasetName)?.record.root.body.top?.container;
}

function isSurveyDue(parts: ScheduleParts, dataset: number, state: DirectoryState, reason: CommitReason): boolean {
  const known = parts.surveys.of(dataset);
  // Rewriting for the sake of an old tree would scatter the newest.
  if (reason === 'import') return false;
  // Without new data the dataset may prove unchanged, and then rewriting must not be what makes a snapshot.
  if (reason !== 'manual' && state.newBytes === 0) return false;
  if (!parts.tree.hasChanged(dataset) && known.sparse.size === 0) return false;

  const { descendants = 0, logicalBytes = 0 } = state.committed?.listing ?? {};
  if (descendants < ALWAYS_SURVEYED.entries && logicalBytes < ALWAYS_SURVEYED.bytes) return true;
  return known.changedBytes + state.newBytes >= SURVEY_AFTER_SHARE * logicalBytes;
}

/** Has the repository's policy undo fragmentation, if a look at the dataset is due. */
export async function rewriteDataset(parts: ScheduleParts, dataset: number, reason: CommitReason): Promise<Rewriting> {
  const state = parts.tree.inodes.find(dataset)?.directory;
  if (state === undefined || !isSurveyDue(parts, dataset, state, reason)) return NOT_SURVEYED;
  const firstNew = firstNewContainer(parts, state);
  if (firstNew === undefined) return NOT_SURVEYED;
  const name = await rewriteNameOf(parts);
  if (name === 'none' && parts.config.delta === 'off') return NOT_SURVEYED;

  const frozen = await parts.checkpointer.freeze();
  try {
    const folder = frozen.find(dataset);
    if (folder === undefined) return NOT_SURVEYED;
    const { rewrittenBytes, extentCount } = await new Rewriter(parts, frozen, folder).run(
      REWRITE_POLICIES[name],
      firstNew,
    );
    const entryCount = state.committed?.listing.descendants ?? 0;
    const gathersPages =
      name !== 'none' && isGatheringDue(parts.surveys.of(dataset).pageAllowance, entryCount, extentCount);
    return { hasSurveyed: true, rewrittenBytes, gathersPages };
  } finally {
    await frozen.close();
  }
}

/** Adds what a commit has changed to what the next survey waits for. `before` is the folder as it was frozen. */
export function countTowardsSurvey(
  { surveys }: Pick<BackupParts, 'surveys'>,
  dataset: number,
  { committed: before }: DirectoryState,
  commit: Rewriting & Record<'logicalBytes' | 'newBytes' | 'pageBytes', number>,
): void {
  const { gathersPages, hasSurveyed, logicalBytes, newBytes, pageBytes, rewrittenBytes } = commit;
  const known = surveys.of(dataset);
  const unseenBytes = before && !hasSurveyed ? newBytes : 0;
  const removedBytes = Math.max(0, (before?.listing.logicalBytes ?? 0) - logicalBytes);
  // Rewriting counts too, so that one that has reached its limit goes on in the next commit.
  const changedBytes = known.changedBytes + unseenBytes + removedBytes + rewrittenBytes;
  const pageAllowance =
    before && !gathersPages ? known.pageAllowance + earnedAllowance(newBytes + rewrittenBytes, pageBytes) : 0;
  surveys.set(dataset, { ...known, changedBytes, pageAllowance });
}
