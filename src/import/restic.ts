import { ExportedTree } from './exported.js';
import type { ForeignSnapshot, OpenForeignHistory } from './foreign.js';
import { Tool } from './tool.js';

const ID_PREFIX = 'restic:';
/** More would not fit on a command line. */
const MAX_MEASURED = 10_000;
const DUMPED_TYPES = ['file', 'dir', 'symlink'];

interface ResticSnapshot {
  readonly id: string;
  /** Its first id, if a change of its tags has given it another. */
  readonly original?: string;
  readonly time: string;
  readonly hostname: string;
  readonly paths: readonly string[] | null;
}

interface ResticNode {
  readonly struct_type?: string;
  readonly message_type?: string;
  readonly type: string;
  readonly path: string;
  readonly size?: number;
  readonly mtime: string;
}

function foreignSnapshot(restic: Tool, { id, original, time, hostname, paths }: ResticSnapshot): ForeignSnapshot {
  return {
    id: ID_PREFIX + (original ?? id),
    name: id.slice(0, 8),
    time: new Date(time),
    series: `${hostname}:${(paths ?? []).join(',')}`,
    async send(receiver, watcher) {
      const tree = new ExportedTree();
      await restic.eachJsonLine<ResticNode>(['ls', '--no-lock', '--json', id], watcher.signal, (node) => {
        if ((node.message_type ?? node.struct_type) !== 'node' || node.type === 'socket') return;
        if (DUMPED_TYPES.includes(node.type)) tree.add(node.path, node.type === 'dir', node.size ?? 0, node.mtime);
        else tree.noteProblem(node.path, `restic does not export a ${node.type}`);
      });
      // A snapshot has the path as it was typed, and the record has it from the root.
      const [only, other] = paths ?? [];
      const top = tree.enclosingFolders.findLast((folder) => other === undefined && only?.endsWith(`/${folder}`));
      const dump = ['dump', '--no-lock', '--quiet', id, '/'];
      return restic.run(dump, watcher.signal, (tar) => tree.send(tar, top ?? '', receiver, watcher));
    },
  };
}

export const openRestic: OpenForeignHistory = async (path, { signal }) => {
  const env = { RESTIC_REPOSITORY: path, RESTIC_REPOSITORY_FILE: undefined };
  const restic = new Tool('restic', env, 'it takes its password from RESTIC_PASSWORD or RESTIC_PASSWORD_FILE');
  const listed = (await restic.json<ResticSnapshot[] | null>(['snapshots', '--no-lock', '--json'], signal)) ?? [];
  const ids = new Map(listed.map((own) => [foreignSnapshot(restic, own), own.id]));
  return {
    snapshots: [...ids.keys()],
    loss: 'restic exports each name of a hard link as a file of its own',
    async bytesOf(snapshots) {
      if (snapshots.length > MAX_MEASURED) return undefined;
      const stats = [
        'stats',
        '--no-lock',
        '--json',
        '--mode',
        'raw-data',
        ...snapshots.flatMap((own) => ids.get(own) ?? []),
      ];
      return (await restic.json<{ total_size: number }>(stats, signal)).total_size;
    },
  };
};
