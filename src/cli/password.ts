import { readFile } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { errorCode, UserError } from '../util/errors.js';

export type PasswordVariable = 'VARVE_PASSWORD' | 'VARVE_NEW_PASSWORD';

/** The first line. Editors on other systems add a byte-order mark and a carriage return, or write UTF-16. */
async function readPasswordFile(path: string): Promise<string> {
  const bytes = await readFile(path).catch((error: unknown) => {
    throw new UserError('FAILED', `cannot read the password file ${path} (${errorCode(error)})`, 'check the path');
  });
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).split(/\r|\n/, 1).join();
  } catch {
    // Every bad byte would become the same character, and a random key would shrink to a guessable one.
    throw new UserError(
      'INVALID',
      `the password file ${path} is not text`,
      'save it as UTF-8, or encode a random key with base64',
    );
  }
}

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

/** The password of an existing repository.  */
export function askPassword(): Promise<string> {
  return findPassword('VARVE_PASSWORD', () => prompt('Password: '));
}

export function askNewPassword(variable: PasswordVariable): Promise<string> {
  return findPassword(variable, async () => {
    const password = await prompt('New password: ');
    if (password !== (await prompt('The same again: ')))
      throw new UserError('INVALID', 'the two passwords differ', 'try again');
    return password;
  });
}
