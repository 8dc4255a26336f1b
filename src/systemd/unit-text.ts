import { UserError } from '../util/errors.js';
import { ESCAPED_BYTE, printable } from '../util/raw-name.js';

/** A value that is taken up to the end of its line, such as a description. Only `%` means something there. */
export function plainValue(text: string): string {
  if (/\p{Cc}|[\\\s]$/u.test(text) || ESCAPED_BYTE.test(text))
    throw new UserError(
      'INVALID',
      `"${printable(text)}" cannot stand in a unit of systemd`,
      'rename it, or reach it through a symlink',
    );
  return text.replaceAll('%', '%%');
}

/** One word of a list, as in `Environment=`. */
export function quotedWord(text: string): string {
  if (/^[\w/.=@+-]+$/.test(text)) return text;
  return `"${plainValue(`${text.replace(/["\\]/g, '\\$&')}"`)}`;
}

/** For `ExecStart=` and its like. No word is split, or expanded as a variable or a specifier. */
export function commandLine([program = '', ...words]: readonly string[]): string {
  // systemd takes no quote or backslash in the name of a program, and expands no variable there.
  const all = /["'\\$]/.test(program) ? ['/usr/bin/env', program, ...words] : [program, ...words];
  return all.map((word) => quotedWord(word.replaceAll('$', () => '$$'))).join(' ');
}
