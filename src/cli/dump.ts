import { Command } from 'commander';
import { tuneMemoryForCommand } from '../native/memory.js';
import { UserError } from '../util/errors.js';
import { EXIT } from './output.js';
import { openTarget } from './target.js';

function write(bytes: Uint8Array): Promise<Error | null | undefined> {
  return new Promise((resolve) => process.stdout.write(bytes, resolve));
}

export const dumpCommand = new Command('dump')
  .description("write a snapshot's file, or a folder as a tar, to stdout")
  .argument('<target>', 'a mount point or a repository')
  .argument('<snapshot>', 'DATASET/NAME or DATASET/latest, and optionally /PATH; or a path in the mount')
  .action(async (target: string, source: string) => {
    tuneMemoryForCommand();
    for await (const bytes of (await openTarget(target)).dump(source)) {
      if (process.stdout.isTTY && bytes.includes(0))
        throw new UserError('INVALID', `${source} is not text`, 'send it to a file or a pipe');
      // The stream's own listener says why.
      if (await write(bytes)) return void (process.exitCode = EXIT.failed);
    }
  });
