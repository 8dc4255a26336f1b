import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { defined } from '../util/errors.js';
import { ESCAPED_BYTE, nameToText, type RawName } from '../util/raw-name.js';
import { EXAMPLES } from './examples.js';
import { EXIT } from './output.js';

/** Each is exported as `NAMECommand` by the file of its name, which is loaded only when it is needed. */
const COMMAND_NAMES: Record<string, string[]> = {
  'The volume:': ['init', 'attach', 'mount', 'umount', 'setup'],
  'Backing up:': ['backup', 'commit', 'run', 'import', 'copy'],
  'Getting things back:': ['snapshots', 'ui', 'ls', 'diff', 'history', 'find', 'restore', 'dump'],
  'Room:': ['du', 'forget', 'retention', 'pin', 'unpin', 'purge', 'gc', 'popular', 'tune', 'stats'],
  'Care:': ['status', 'hooks', 'verify', 'passwd', 'log', 'doctor', 'completion'],
};

async function loadCommand(name: string): Promise<Command> {
  const exports = (await import(`./${name}.js`)) as Record<string, Command>;
  const examples = defined(EXAMPLES[name]).map((example) => `  ${example}`);
  return defined(exports[`${name}Command`])
    .addHelpText('after', ['', 'Examples:', ...examples].join('\n'))
    .hook('preAction', checkArguments)
    .exitOverride();
}

/** The arguments that go to the operating system. Node can hand it only UTF-8. */
const PATH_ARGUMENTS = ['repo', 'mnt', 'target', 'dest', 'command'];

/** Node has put U+FFFD in the place of bytes that are not UTF-8. A file in a snapshot may have such a name. */
export function exactArguments(): string[] {
  const given = process.argv.slice(2);
  if (!given.some((arg) => arg.includes('\ufffd'))) return given;
  const raw = readFileSync('/proc/self/cmdline', 'latin1').split('\0') as RawName[];
  return raw.slice(-given.length - 1, -1).map(nameToText);
}

function checkArguments(command: Command): void {
  const paths = command.name() === 'copy' ? ['from', 'to'] : PATH_ARGUMENTS;

  for (const [position, argument] of command.registeredArguments.entries()) {
    const values = [(command.processedArgs[position] ?? []) as string | string[]].flat();
    // An unset shell variable must not turn into the current folder.
    if ((argument.name() === 'command' ? values.slice(0, 1) : values).includes(''))
      command.error(`error: <${argument.name()}> is empty`);
    if (paths.includes(argument.name()) && values.some((value) => ESCAPED_BYTE.test(value)))
      command.error(`error: <${argument.name()}> is not UTF-8; rename it, or reach it through a symlink`);
  }
}

/** With the one command that is wanted, if that is all it takes. */
export async function loadProgram(wanted = ''): Promise<Command> {
  const { version, description } = createRequire(import.meta.url)('../../package.json') as Record<string, string>;
  const program = new Command('varve')
    .description(description ?? '')
    .version(version ?? '')
    .helpCommand(false)
    .exitOverride();
  const needsAll = wanted === 'completion' || !Object.values(COMMAND_NAMES).flat().includes(wanted);
  for (const [group, names] of Object.entries(COMMAND_NAMES)) {
    const commands = await Promise.all(names.filter((name) => needsAll || name === wanted).map(loadCommand));
    for (const command of commands) program.addCommand(command.helpGroup(group));
  }
  return program.commandsGroup('Care:').helpCommand('help [command]', 'show the flags of a command, with examples');
}

export async function runProgram(args = exactArguments(), program?: Command): Promise<void> {
  try {
    await (program ?? (await loadProgram(args[0]))).parseAsync(args, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  }
}
