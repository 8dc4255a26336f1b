import type { LiveTree } from '../live/live-tree.js';
import { NO_NAME } from '../util/raw-name.js';
import { finalNameOf } from './programs.js';
import type { Trace } from './work.js';

const NEIGHBOURS = 16;
const SEARCH_LIMIT = { folders: 64, namesInEach: 64 };

/** The files by which to tell that a writer's work has been done again. They are inode numbers. */
export interface Witnesses {
  /** A sample of those that it wrote. */
  readonly own: readonly number[];
  /** Others, if those are not enough to go by. */
  readonly neighbours: readonly number[];
  /** The one that it was in the middle of. */
  readonly torn?: number | undefined;
  /** Or that one's name, if it has left no file at all. */
  readonly awaitedName?: string | undefined;
}

export function isThere(tree: LiveTree, ino: number): boolean {
  return tree.inodes.find(ino)?.isUnlinked === false;
}

/** A few of the files nearest below a folder. */
function filesNear(tree: LiveTree, dataset: number, start: number): number[] {
  const files: number[] = [];
  const folders = [start];
  for (const ino of folders) {
    const folder = tree.inodes.find(ino);
    if (folder?.directory === undefined || folder.dataset !== dataset) continue;
    for (const name of tree.entries.namesAfter(folder, NO_NAME, SEARCH_LIMIT.namesInEach)) {
      const child = tree.child(folder, name);
      if (child?.directory && folders.length < SEARCH_LIMIT.folders) folders.push(child.ino);
      if (child?.content && !finalNameOf(name) && files.push(child.ino) === NEIGHBOURS) return files;
    }
  }
  return files.length > 0 || start === dataset ? files : filesNear(tree, dataset, dataset);
}

/** With `isAnywhere`, what is undone may lie anywhere in the dataset, not just where the writer had been. */
export function pickWitnesses(
  tree: LiveTree,
  dataset: number,
  trace: Trace | undefined,
  isAnywhere: boolean,
): Witnesses {
  const { files = [], lastFile, lastFolder = dataset } = trace ?? {};
  const cutOff = lastFile?.isFinished === false ? lastFile : undefined;
  // No later copy comes back to a temporary file.
  const temporary = cutOff && finalNameOf(cutOff.name) ? cutOff.ino : undefined;
  const written = new Set([...files, ...(lastFile ? [lastFile.ino] : [])]);
  const own = [...written].filter((ino) => ino !== temporary && isThere(tree, ino));
  if (isAnywhere) return { own, neighbours: filesNear(tree, dataset, dataset) };
  if (own.length > 0) return { own, neighbours: [], torn: own.find((ino) => ino === cutOff?.ino) };
  const awaitedName = cutOff && (finalNameOf(cutOff.name) ?? cutOff.name);
  return { own, neighbours: filesNear(tree, dataset, lastFolder), awaitedName };
}
