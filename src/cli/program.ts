import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { attachCommand } from './attach.js';
import { commitCommand } from './commit.js';
import { forgetCommand } from './forget.js';
import { gcCommand } from './gc.js';
import { initCommand } from './init.js';
import { logCommand } from './log.js';
import { mountCommand } from './mount.js';
import { EXIT } from './output.js';
import { passwdCommand } from './passwd.js';
import { pinCommand, unpinCommand } from './pin.js';
import { popularCommand } from './popular.js';
import { restoreCommand } from './restore.js';
import { retentionCommand } from './retention.js';
import { snapshotsCommand } from './snapshots.js';
import { statsCommand } from './stats.js';
import { umountCommand } from './umount.js';
import { verifyCommand } from './verify.js';

const COMMANDS = [
  initCommand,
  mountCommand,
  umountCommand,
  commitCommand,
  snapshotsCommand,
  restoreCommand,
  forgetCommand,
  retentionCommand,
  pinCommand,
  unpinCommand,
  gcCommand,
  popularCommand,
  statsCommand,
  verifyCommand,
  attachCommand,
  passwdCommand,
  logCommand,
];

export async function runProgram(): Promise<void> {
  const { version, description } = createRequire(import.meta.url)('../../package.json') as Record<string, string>;
  const program = new Command('varve')
    .description(description ?? '')
    .version(version ?? '')
    .exitOverride();
  for (const command of COMMANDS) {
    program.addCommand(command.exitOverride());
    command.hook('preAction', () => {
      // An unset shell variable must not turn into the current folder.
      if (command.args.includes('')) command.error('error: a path is empty');
    });
  }
  try {
    await program.parseAsync();
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  }
}
