import { Command } from 'commander';
import { printLines } from './output.js';
import { openTarget } from './target.js';

export const logCommand = new Command('log')
  .description("print the daemon's log, which in an encrypted repository is encrypted too")
  .argument('<target>', 'a mount point or a repository')
  .action(async (target: string) => printLines(await (await openTarget(target)).log()));
