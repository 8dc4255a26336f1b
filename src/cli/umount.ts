import { Command } from 'commander';
import { umount } from '../api/umount.js';
import { printWarning } from '../util/log.js';

export const umountCommand = new Command('umount')
  .alias('unmount')
  .description('unmount a volume, and return when all is durable')
  .argument('<mnt>', 'the mount point')
  .action((mountPoint: string) => umount(mountPoint, printWarning));
