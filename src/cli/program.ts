import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { defined } from '../support/errors.js';
import { ESCAPED_BYTE, nameToText, type RawName } from '../support/raw-name.js';
import { attachCommand } from './attach.js';
import { commitCommand } from './commit.js';
import { completionCommand } from './completion.js';
import { diffCommand } from './diff.js';
import { doctorCommand } from './doctor.js';
import { EXAMPLES } from './examples.js';
import { findCommand } from './find.js';
import { forgetCommand } from './forget.js';
import { gcCommand } from './gc.js';
import { historyCommand } from './history.js';
import { initCommand } from './init.js';
import { logCommand } from './log.js';
import { mountCommand } from './mount.js';
import { EXIT } from './output.js';
import { passwdCommand } from './passwd.js';
import { pinCommand, unpinCommand } from './pin.js';
import { popularCommand } from './popular.js';
import { restoreCommand } from './restore.js';
import { retentionCommand } from './retention.js';
import { runCommand } from './run.js';
import { snapshotsCommand } from './snapshots.js';
import { statsCommand } from './stats.js';
import { umountCommand } from './umount.js';
import { verifyCommand } from './verify.js';

const COMMANDS: Record<string, Command[]> = {
  'The volume:': [initCommand, attachCommand, mountCommand, umountCommand],
  'Backing up:': [commitCommand, runCommand],
  'Getting things back:': [snapshotsCommand, diffCommand, historyCommand, findCommand, restoreCommand],
  'Room:': [forgetCommand, retentionCommand, pinCommand, unpinCommand, gcCommand, popularCommand, statsCommand],
  'Care:': [verifyCommand, passwdCommand, logCommand, doctorCommand, completionCommand],
};

/** The arguments that go to the operating system. Node can hand it only UTF-8. */
const PATH_ARGUMENTS = ['repo', 'mnt', 'target', 'dest', 'command'];

/** Node has put U+FFFD in the place of bytes that are not UTF-8. A file in a snapshot may have such a name. */
function exactArguments(): string[] {
  const given = process.argv.slice(2);
  if (!given.some((arg) => arg.includes('\ufffd'))) return given;
  const raw = readFileSync('/proc/self/cmdline', 'latin1').split('\0') as RawName[];
  return raw.slice(-given.length - 1, -1).map(nameToText);
}

function checkArguments(command: Command): void {
  for (const [position, argument] of command.registeredArguments.entries()) {
    const values = [command.processedArgs[position] as string | string[]].flat();
    // An unset shell variable must not turn into the current folder.
    if ((argument.name() === 'command' ? values.slice(0, 1) : values).includes(''))
      command.error(`error: <${argument.name()}> is empty`);
    if (PATH_ARGUMENTS.includes(argument.name()) && values.some((value) => ESCAPED_BYTE.test(value)))
      command.error(`error: <${argument.name()}> is not UTF-8; rename it, or reach it through a symlink`);
  }
}

export async function runProgram(): Promise<void> {
  const { version, description } = createRequire(import.meta.url)('../../package.json') as Record<string, string>;
  const program = new Command('varve')
    .description(description ?? '')
    .version(version ?? '')
    .helpCommand(false)
    .exitOverride();
  for (const [group, commands] of Object.entries(COMMANDS)) {
    for (const command of commands) {
      const examples = defined(EXAMPLES[command.name()]).map((example) => `  ${example}`);
      command.addHelpText('after', ['', 'Examples:', ...examples].join('\n')).hook('preAction', checkArguments);
      program.addCommand(command.helpGroup(group).exitOverride());
    }
  }
  program.commandsGroup('Care:').helpCommand('help [command]', 'show the flags of a command, with examples');

  try {
    await program.parseAsync(exactArguments(), { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  }
}
