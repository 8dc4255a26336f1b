import type { Piece, Reference } from '../snapshot/piece.js';
import { defined } from '../util/errors.js';
import type { LiveTree } from './live-tree.js';

/** A reference as one live file had it at some instant. */
export interface LiveExtent extends Reference {
  readonly ino: number;
  readonly offset: number;
}

/** Points the file at another copy of the same bytes, wherever it has not been written to since. */
export function relocateExtent(tree: LiveTree, extent: LiveExtent, copy: readonly Piece[]): void {
  const file = tree.inodes.find(extent.ino);
  if (file && defined(file.content).relocate(extent.offset, extent, copy)) tree.markChanged(file);
}
