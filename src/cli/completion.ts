import { Argument, Command } from 'commander';
import { printLines } from './output.js';

function flagsOf(command: Command): string {
  return [...command.options.flatMap(({ long }) => long ?? []), '--help'].join(' ');
}

function choicesOf(commands: readonly Command[]): [flag: string, choices: string][] {
  const options = commands.flatMap((command) => command.options);
  return options.flatMap(({ long, argChoices }) => (long && argChoices ? [[long, argChoices.join(' ')]] : []));
}

/** Where it offers nothing, bash completes a path. */
function forBash(commands: readonly Command[]): string[] {
  return [
    '_varve() {',
    '  local word=${COMP_WORDS[COMP_CWORD]} words=',
    '  if ((COMP_CWORD == 1)); then',
    `    words='${commands.map((command) => command.name()).join(' ')}'`,
    '  elif [[ $word == -* ]]; then',
    '    case ${COMP_WORDS[1]} in',
    ...commands.map((command) => `      ${command.name()}) words='${flagsOf(command)}' ;;`),
    '    esac',
    '  else',
    '    case ${COMP_WORDS[COMP_CWORD - 1]} in',
    ...choicesOf(commands).map(([flag, choices]) => `      ${flag}) words='${choices}' ;;`),
    '    esac',
    '  fi',
    '  COMPREPLY=($(compgen -W "$words" -- "$word"))',
    '}',
    'complete -o default -F _varve varve',
  ];
}

function forFish(commands: readonly Command[]): string[] {
  const quoted = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;
  return commands.flatMap((command) => [
    `complete -c varve -f -n __fish_use_subcommand -a ${command.name()} -d ${quoted(command.description())}`,
    ...command.options.map(({ long = '', argChoices, description }) => {
      const values = argChoices ? ` -x -a '${argChoices.join(' ')}'` : '';
      return `complete -c varve -n '__fish_seen_subcommand_from ${command.name()}' -l ${long.slice(2)}${values} -d ${quoted(description)}`;
    }),
  ]);
}

function forZsh(commands: readonly Command[]): string[] {
  return [
    '(( $+functions[compdef] )) || { autoload -U compinit && compinit -i }',
    'autoload -U +X bashcompinit && bashcompinit',
    ...forBash(commands),
  ];
}

const SCRIPTS = {
  bash: forBash,
  zsh: forZsh,
  fish: forFish,
};

export const completionCommand = new Command('completion')
  .description('print a script that completes commands and flags in a shell')
  .addArgument(new Argument('<shell>').choices(Object.keys(SCRIPTS)))
  .action((shell: keyof typeof SCRIPTS, _flags: unknown, command: Command) =>
    printLines(SCRIPTS[shell](command.parent?.commands ?? [])),
  );
