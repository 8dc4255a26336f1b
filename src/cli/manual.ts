import { Help, type Command } from 'commander';
import { EXAMPLES } from './examples.js';

type Entry = readonly [term: string, description: string];

const EXIT_STATUSES: Entry[] = [
  ['0', 'done'],
  ['1', 'failed'],
  ['2', 'wrong usage'],
  ['3', 'damage found'],
  ['4', 'a snapshot was made, and files are missing from it'],
];

const ENVIRONMENT: Entry[] = [
  ['VARVE_PASSWORD_FILE, VARVE_PASSWORD', 'the password of an encrypted repository; otherwise varve asks for it'],
  ['DEBUG', "set it to 'varve:*' for a trace"],
];

/** `man varve-backup` may have been meant for the program of that name. */
const NAMESAKE = [
  '.SH NOTES',
  'The program \\fBvarve\\-backup\\fR, with a hyphen, is another. It copies a folder with rsync, also from another host,',
  'and makes a snapshot:',
  '.IP',
  'varve\\-backup [HOST:]FOLDER MNT/DATASET [RSYNC FLAG...]',
];

const help = new Help();

/** roff would take a dot at the start for a request, and print signs that no shell knows. */
function roff(text: string): string {
  const signs: Record<string, string> = {
    '\\': '\\e',
    '-': '\\-',
    "'": '\\(aq',
    '`': '\\(ga',
    '~': '\\(ti',
    '^': '\\(ha',
  };
  return text.replace(/[\\\-'`~^]/g, (sign) => signs[sign] ?? sign).replace(/^\./gm, '\\&.');
}

function listSection(title: string, entries: readonly Entry[]): string[] {
  if (entries.length === 0) return [];
  return [
    `.SH ${title}`,
    ...entries.flatMap(([term, description]) => ['.TP', `\\fB${roff(term)}\\fR`, roff(description || term)]),
  ];
}

function verbatimSection(title: string, lines: readonly string[]): string[] {
  return [`.SH ${title}`, '.nf', ...lines.map((line) => roff(line.trim())), '.fi'];
}

function pageOf(name: string, command: Command, version: string, rest: readonly string[]): [string, string] {
  const lines = [
    `.TH ${roff(name.toUpperCase())} 1 "" "varve ${version}" "User Commands"`,
    '.SH NAME',
    `${roff(name)} \\- ${roff(command.description())}`,
    ...verbatimSection('SYNOPSIS', help.commandUsage(command).split('\n')),
    ...listSection(
      'ARGUMENTS',
      help.visibleArguments(command).map((own) => [own.name(), help.argumentDescription(own)]),
    ),
    ...listSection(
      'OPTIONS',
      help.visibleOptions(command).map((own) => [help.optionTerm(own), help.optionDescription(own)]),
    ),
    ...rest,
  ];
  return [`${name}.1`, `${lines.join('\n')}\n`];
}

/** The man pages by their file names, made from the commands' own help. */
export function manualPages(program: Command): Map<string, string> {
  const version = program.version() ?? '';
  const overview = pageOf('varve', program, version, [
    ...listSection(
      'COMMANDS',
      program.commands.map((command) => [`varve-${command.name()}(1)`, command.description()]),
    ),
    ...listSection('EXIT STATUS', EXIT_STATUSES),
    ...listSection('ENVIRONMENT', ENVIRONMENT),
    '.SH SEE ALSO',
    'The full manual is in /usr/share/doc/varve.',
  ]);
  const pages = program.commands.map((command) =>
    pageOf(`varve-${command.name()}`, command, version, [
      ...verbatimSection('EXAMPLES', EXAMPLES[command.name()] ?? []),
      ...(command.name() === 'backup' ? NAMESAKE : []),
      '.SH SEE ALSO',
      '\\fBvarve\\fR(1)',
    ]),
  );
  return new Map([overview, ...pages]);
}
