import type { TreeEntry } from '../snapshot/tree-entry.js';
import type { TreeReader } from '../snapshot/tree-reader.js';
import { endOfCommonSubtree, walkPieces } from '../snapshot/tree-walk.js';
import type { ReadSource } from './cache-policy.js';

/** A snapshot, or a part of one, as the cache looks ahead in it. */
export function snapshotReading(id: number, trees: TreeReader, root: TreeEntry, isReadWhole = false): ReadSource {
  return {
    id,
    isReadWhole,
    walk: (from, endEntry) => walkPieces(trees, root, from, endEntry),
    likelyEnd: (first, last) => endOfCommonSubtree(trees, root, first, last),
  };
}
