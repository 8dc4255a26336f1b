import { basename, dirname, relative, resolve } from 'node:path';
import { canonicalPath } from '../control/canonical-path.js';
import { readMountTable, varveMountAround } from '../os/mount-table.js';
import { UserError } from '../util/errors.js';
import type { Target } from './target.js';

const DEFAULT_SNAPSHOT_FOLDER = 'snapshots';

/** Turns a path that was copied from the mount into `DATASET/NAME/PATH`. Any other text stays as it is. */
export async function withoutMountPath(target: Target, text: string): Promise<string> {
  const folder = await target.snapshotFolder();
  const folderName = folder ? basename(folder) : DEFAULT_SNAPSHOT_FOLDER;
  const names = text.split('/');
  if (folder && names[0] === folderName) return names.slice(1).join('/');
  if (!names.includes(folderName) && !/^\.{0,2}\//.test(text)) return text;

  // From the outside in, because the path may go on through a symlink in the snapshot.
  const path = resolve(text);
  const starts = path.split('/').map((_, index, all) => all.slice(0, index + 1).join('/'));
  const mounts = await readMountTable();
  for (const start of starts.filter((own) => basename(own) === folderName)) {
    const canonical = await canonicalPath(start);
    const mount = varveMountAround(mounts, canonical);

    if (mount?.mountPoint === dirname(canonical) && mount.source !== target.path)
      throw new UserError('INVALID', `${text} is in another volume`, `name that one, ${mount.mountPoint}`);
    // While the volume is not mounted, there is only the text to go by.
    if (folder ? canonical === folder : text.startsWith('/')) return relative(start, path);
  }
  if (folder && text.startsWith(`${dirname(folder)}/`))
    throw new UserError('INVALID', `${text} is in a live folder`, `name its copy in a snapshot, under ${folder}`);
  return text;
}
