import { Command } from 'commander';
import { printReport, type ReportFlags } from './output.js';
import { openTarget } from './target.js';

export const popularCommand = new Command('popular')
  .description('recompute the chunks that all datasets may share, under --dedup-scope dataset')
  .argument('<target>', 'a mount point or a repository')
  .option('--json', 'print JSON')
  .action(async (target: string, flags: ReportFlags) => {
    printReport(
      flags,
      await (await openTarget(target)).popular(),
      ({ chunks, popularChunks, addedChunks, droppedChunks }) => [
        `${popularChunks} of ${chunks} chunks are popular: ${addedChunks} added, ${droppedChunks} dropped`,
      ],
    );
  });
