import type { ContainerId } from '../../container/container-id.js';
import type { Layout } from '../../container/container.js';
import type { Reference, StoredPart } from '../../snapshot/piece.js';
import { inBatches } from '../../util/async.js';
import { totalLength } from '../../util/bytes.js';
import { groupBy } from '../../util/maps.js';

/** What a dataset uses of one container. */
export interface ContainerUse {
  readonly layout: Layout;
  readonly rawBytes: number;
  /** A chunk counts once, however often it is referred to. */
  readonly usedBytes: number;
  /** The numbers of the frames that it uses. */
  readonly frames: readonly number[];
  /** It was written since the dataset's last snapshot, so copying from it now would gain nothing. */
  readonly isNew: boolean;
}

/** What a policy knows of the snapshot in the making. */
export interface Survey {
  readonly containers: ReadonlyMap<ContainerId, ContainerUse>;
  /** The bytes of all references. */
  readonly totalBytes: number;
  /** What it uses of all that was stored since the last snapshot. Containers that are still open count only here. */
  readonly newBytes: number;
  /** The containers that were still sparse when the last commit ended. */
  readonly inheritedSparse: ReadonlySet<ContainerId>;
  /** Where in the references the last commit stopped combing. */
  readonly combedBytes: number;
  readonly containerBytes: number;
  readonly seekBytes: number;
}

/** Gets all of a snapshot's stored parts, a stretch at a time in read order, and picks those to store anew. */
export type Selector = <Item extends StoredPart>(stretch: readonly Item[]) => Item[];

export interface RewritePlan {
  /** Undefined if there is nothing to pick. */
  readonly select: Selector | undefined;
  /** For the next commit to inherit. */
  readonly emergingSparse?: readonly ContainerId[] | undefined;
  /** The same. It is known once `select` has seen all references. */
  readonly combedBytes?: (() => number) | undefined;
}

export interface RewritePolicy {
  plan(survey: Survey): RewritePlan;
}

/** Picks what either does. The second plan sees all references, and the first one's containers are inherited. */
export function together(first: RewritePlan, second: RewritePlan): RewritePlan {
  const selectors = [first.select, second.select].filter((select) => select !== undefined);
  return {
    select: selectors.length > 0 ? (stretch) => selectors.flatMap((select) => select(stretch)) : undefined,
    emergingSparse: first.emergingSparse,
    combedBytes: second.combedBytes,
  };
}

const SPARSE_BELOW = 0.5;

/** Against the container's own size, so that a short one is not sparse for being short. */
export function utilisation({ usedBytes, rawBytes }: ContainerUse): number {
  return usedBytes / rawBytes;
}

export function isSparse(use: ContainerUse): boolean {
  return utilisation(use) < SPARSE_BELOW;
}

/** The use of a container that may be copied from. */
export function oldContainer(survey: Survey, { run }: Reference): ContainerUse | undefined {
  const use = survey.containers.get(run.container);
  return use?.isNew ? undefined : use;
}

/** Cuts a stretch into windows of about `windowBytes`, which the papers call segments. A short rest joins the last. */
export function windowsOf<Item extends Reference>(stretch: readonly Item[], windowBytes: number): Item[][] {
  const windows = [...inBatches(stretch, windowBytes, ({ length }) => length)];
  if (totalLength(windows.at(-1) ?? []) < windowBytes / 2) windows.push(windows.splice(-2).flat());
  return windows;
}

/** The references to each old container, in order. */
export function byOldContainer<Item extends Reference>(
  survey: Survey,
  references: readonly Item[],
): Map<ContainerId, Item[]> {
  const old = references.filter((reference) => oldContainer(survey, reference));
  return groupBy(old, ({ run }) => run.container);
}
