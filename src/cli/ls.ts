import { Command, Option } from 'commander';
import type { Listed } from '../api/index.js';
import { formatSize } from '../util/wording.js';
import { printList, type ReportFlags } from './output.js';
import { openTarget } from './target.js';

/** By the four bits of the type. */
const TYPE_LETTERS = '?pc?d?b?-?l?s???';

function formatMode(mode: number): string {
  const triples = [2, 1, 0].map((who) => {
    const [bits, isSpecial] = [mode >> (3 * who), (mode >> (9 + who)) & 1];
    const execution = isSpecial ? (who === 0 ? 'Tt' : 'Ss') : '-x';
    return `${bits & 4 ? 'r' : '-'}${bits & 2 ? 'w' : '-'}${execution[bits & 1]}`;
  });
  return `${TYPE_LETTERS[mode >> 12]}${triples.join('')}`;
}

function describeShort({ path, type }: Listed): string {
  return type === 'directory' ? `${path}/` : path;
}

function describeLong(item: Listed): string {
  const { mode, uid, gid, size, mtime, target } = item;
  const columns = [
    formatMode(mode),
    `${uid}:${gid}`.padEnd(11),
    formatSize(size).padStart(10),
    mtime.replace('.000', ''),
  ];
  return `${columns.join('  ')}  ${describeShort(item)}${target === null ? '' : ` -> ${target}`}`;
}

export const lsCommand = new Command('ls')
  .description('list a folder of a snapshot')
  .argument('<target>', 'a mount point or a repository')
  .argument('<snapshot>', 'DATASET/NAME or DATASET/latest, and optionally /PATH; or a path in the mount')
  .option('-l, --long', 'also show mode, owner, size and mtime')
  .option('-R, --recursive', 'also list the folders in it')
  .addOption(
    new Option('--deleted', 'list what older snapshots have at any depth, and this one lacks').conflicts('recursive'),
  )
  .option('--json', 'print JSON')
  .action(
    async (
      target: string,
      source: string,
      flags: ReportFlags & { long?: boolean; recursive?: boolean; deleted?: boolean },
    ) => {
      const repository = await openTarget(target);
      const describe = flags.long ? describeLong : describeShort;
      if (flags.deleted)
        await printList(flags, repository.deleted(source), (item) => `${item.snapshot}  ${describe(item)}`);
      else await printList(flags, repository.ls(source, { recursive: flags.recursive }), describe);
    },
  );
