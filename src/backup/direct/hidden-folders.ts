import { ROOT_INO } from '../../live/inode.js';
import { isHiddenName } from '../../live/live-tree.js';
import { NO_OUTSIDE_CACHE } from '../../live/outside-cache.js';
import type { RawName } from '../../util/raw-name.js';
import type { BackupParts } from '../parts.js';
import { Mirror, type MirrorParts } from './mirror.js';

export type HiddenParts = MirrorParts & Pick<BackupParts, 'leakedBytes' | 'surveys'>;

export async function removeHiddenFolder(parts: HiddenParts, name: RawName): Promise<void> {
  const folder = parts.tree.datasetFolder(name);
  if (folder?.directory === undefined) return;
  // No commit will come to count what it has had since its last one.
  parts.leakedBytes.add(folder.directory.newBytes);
  parts.tree.countNewBytes(folder.ino, -folder.directory.newBytes);
  parts.surveys.delete(folder.ino);
  await new Mirror(parts, name, NO_OUTSIDE_CACHE).remove(ROOT_INO, name);
}

/** Those that a crash has left. Nobody can see them, and they would keep their data for good. */
export async function removeHiddenFolders(parts: HiddenParts): Promise<void> {
  const names = [...parts.tree.entries.all(parts.tree.root)].map(([name]) => name);
  for (const name of names.filter(isHiddenName)) await removeHiddenFolder(parts, name);
}
