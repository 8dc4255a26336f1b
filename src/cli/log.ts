import { Command } from 'commander';
import { runOnArchive } from '../api/target.js';
import { printLines } from './output.js';

export const logCommand = new Command('log')
  .description("print the daemon's log, which in an encrypted repository is encrypted too")
  .argument('<target>', 'a mount point or a repository')
  .action(async (target: string) => printLines(await runOnArchive(target, 'log')));
