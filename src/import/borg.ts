import { ExportedTree } from './exported.js';
import type { ForeignSnapshot, OpenForeignHistory } from './foreign.js';
import { Tool } from './tool.js';

interface BorgArchive {
  readonly id: string;
  readonly name: string;
  readonly start: string;
}

interface BorgItem {
  readonly type: string;
  readonly path: string;
  readonly size: number;
  readonly mtime: string;
  readonly healthy?: boolean;
}

/** borg would fill in what stands in braces. */
function literal(text: string): string {
  return text.replace(/[{}]/g, '$&$&');
}

function foreignSnapshot(borg: Tool, { id, name, start }: BorgArchive, exportFlags: string[]): ForeignSnapshot {
  const archive = `::${literal(name)}`;
  return {
    id: `borg:${id}`,
    name,
    time: new Date(/Z$|[+-]\d\d:\d\d$/.test(start) ? start : `${start}Z`),
    // Archives are mostly named after their source, and then the date.
    series: /^(.*?)\d{4}-?\d\d-?\d\d/s.exec(name)?.[1] ?? '',
    async send(receiver, watcher) {
      const tree = new ExportedTree();
      await borg.eachJsonLine<BorgItem>(['list', '--json-lines', archive], watcher.signal, (item) => {
        tree.add(item.path, item.type === 'd', item.size, item.mtime);
        if (item.healthy === false) tree.noteProblem(item.path, 'borg has lost a part of it, and gives zeros for that');
      });
      // borg lists no folder above the one that it was given.
      const [top = ''] = tree.enclosingFolders;
      const exporting = ['export-tar', ...exportFlags, archive, '-'];
      return borg.run(exporting, watcher.signal, (tar) => tree.send(tar, top, receiver, watcher));
    },
  };
}

export const openBorg: OpenForeignHistory = async (path, { signal }) => {
  // It prints times without their zone.
  const env = { BORG_REPO: literal(path), TZ: 'UTC' };
  const borg = new Tool('borg', env, 'it takes its passphrase from BORG_PASSPHRASE or BORG_PASSCOMMAND');
  const { archives } = await borg.json<{ archives: BorgArchive[] }>(['list', '--json'], signal);
  const hasPax = (await borg.text(['export-tar', '--help'], signal)).includes('--tar-format');
  return {
    snapshots: archives.map((archive) => foreignSnapshot(borg, archive, hasPax ? ['--tar-format=PAX'] : [])),
    loss: 'borg may export no xattrs and no ACLs',
    async bytesOf(snapshots) {
      // It has a figure only for all of them together.
      if (snapshots.length < archives.length) return undefined;
      const info = await borg.json<{ cache: { stats: { unique_csize: number } } }>(['info', '--json'], signal);
      return info.cache.stats.unique_csize;
    },
  };
};
