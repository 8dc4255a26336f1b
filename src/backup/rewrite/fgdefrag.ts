import { groupFrames } from '../../container/container.js';
import { frameOf } from '../../container/run.js';
import type { Reference } from '../../snapshot/piece.js';
import { sumOf, totalLength } from '../../util/bytes.js';
import { defined } from '../../util/errors.js';
import { byOldContainer, windowsOf, type RewritePolicy, type Survey } from './policy.js';

const WINDOW_CONTAINERS = 32;
/**
 * A group must deliver wanted data this fast, over what a full container does. The paper's 1/N is a share of the
 * disk's bandwidth instead, which no container reaches where seeks are long.
 */
const MIN_VALID_BANDWIDTH = 0.6;

/** Of one window's references to one container, those in groups that are too slow to read. */
function fragmental<Item extends Reference>(survey: Survey, references: readonly Item[]): Item[] {
  const { layout, rawBytes } = defined(survey.containers.get(defined(references[0]).run.container));
  // A container that is needed whole has no gaps to close. Copying it for being short would never end.
  if (totalLength(references) >= rawBytes) return [];

  const validBytes = new Map<number, number>();
  for (const { run, length } of references) {
    const place = layout[frameOf(run)];
    const storedShare = place?.rawBytes ? place.storedBytes / place.rawBytes : 1;
    validBytes.set(frameOf(run), (validBytes.get(frameOf(run)) ?? 0) + length * storedShare);
  }
  const fullBandwidth = survey.containerBytes / (survey.seekBytes + survey.containerBytes);
  const slowGroups = groupFrames(layout, validBytes.keys(), survey.seekBytes).filter(({ frames, length }) => {
    const valid = sumOf(frames, (frame) => defined(validBytes.get(frame)));
    return valid / (survey.seekBytes + length) < MIN_VALID_BANDWIDTH * fullBandwidth;
  });
  const slowFrames = new Set(slowGroups.flatMap(({ frames }) => frames));
  return references.filter(({ run }) => slowFrames.has(frameOf(run)));
}

/**
 * Fine-grained defragmentation (FGDEFRAG): groups each window's references by address, and rewrites the groups that
 * are mostly seek and gap.
 */
export const fgdefrag: RewritePolicy = {
  plan: (survey) => ({
    select: (stretch) =>
      windowsOf(stretch, WINDOW_CONTAINERS * survey.containerBytes).flatMap((window) =>
        [...byOldContainer(survey, window).values()].flatMap((references) => fragmental(survey, references)),
      ),
  }),
};
