import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import type { Password } from '../api/options.js';
import { codeOf, problemOf, UserError } from '../util/errors.js';
import { readPasswordFile } from '../util/password-file.js';
import { printable } from '../util/raw-name.js';

export type PasswordVariable = 'VARVE_PASSWORD' | 'VARVE_NEW_PASSWORD' | 'VARVE_OTHER_PASSWORD';

async function prompt(question: string): Promise<string> {
  const hidden = new Writable({ write: (_text, _encoding, done) => done() });
  const lines = createInterface({ input: process.stdin, output: hidden, terminal: true });
  process.stderr.write(question);
  try {
    return await new Promise((resolve, reject) => {
      lines
        .once('line', resolve)
        .once('close', () => reject(new UserError('PASSWORD_NEEDED', 'no password was given', 'try again')));
    });
  } finally {
    lines.close();
    process.stderr.write('\n');
  }
}

async function findPassword(variable: PasswordVariable, ask: () => Promise<string>): Promise<string> {
  const file = process.env[`${variable}_FILE`];
  let password = file ? await readPasswordFile(file) : process.env[variable];
  if (password === undefined && !process.stdin.isTTY) {
    throw new UserError(
      'PASSWORD_NEEDED',
      'a password is needed, and there is no terminal to ask on',
      `set ${variable}_FILE or ${variable}`,
    );
  }
  password ??= await ask();
  if (password === '') throw new UserError('INVALID', 'the password is empty', 'give one with at least a character');
  if (password.includes('\ufffd'))
    throw new UserError('INVALID', 'the password is not valid UTF-8', 'encode a random key with base64');
  return password;
}

/** The password of an existing repository. */
export function askPassword(): Promise<string> {
  return findPassword('VARVE_PASSWORD', () => prompt('Password: '));
}

function isSet(variable: PasswordVariable): boolean {
  return Boolean(process.env[`${variable}_FILE`]) || process.env[variable] !== undefined;
}

/** The text, if nobody need be asked. A failure shows only if the password is needed. */
async function passwordOf(path: string, variable: PasswordVariable): Promise<Password> {
  const find = (): Promise<string> => findPassword(variable, () => prompt(`Password of ${printable(path)}: `));
  if (!isSet(variable) && process.stdin.isTTY) return find;
  const finding = find();
  return finding.catch(() => () => finding);
}

/** For a command with two repositories. The second has the first's variables, unless it has its own. */
export async function passwordsFor(
  first: string,
  second: string,
): Promise<Record<'first' | 'second', Password> & { secondFile: string | undefined }> {
  const isShared = !isSet('VARVE_OTHER_PASSWORD') && isSet('VARVE_PASSWORD');
  const variable = isShared ? 'VARVE_PASSWORD' : 'VARVE_OTHER_PASSWORD';
  const own = await passwordOf(first, 'VARVE_PASSWORD');
  const secondFile = process.env[`${variable}_FILE`] || undefined;
  return { first: own, second: isShared ? own : await passwordOf(second, variable), secondFile };
}

/** For a command with two repositories, where the usual advice would name only the first one's variables. */
export function explainTwoPasswords(error: unknown): never {
  if (codeOf(error) !== 'WRONG_PASSWORD') throw error;
  const wayOut = 'check VARVE_PASSWORD(_FILE) for the first repository, and VARVE_OTHER_PASSWORD(_FILE) for the second';
  throw new UserError('WRONG_PASSWORD', problemOf(error), wayOut);
}

export function askNewPassword(variable: PasswordVariable): Promise<string> {
  return findPassword(variable, async () => {
    const password = await prompt('New password: ');
    if (password !== (await prompt('The same again: ')))
      throw new UserError('INVALID', 'the two passwords differ', 'try again');
    return password;
  });
}
