import { readFile } from 'node:fs/promises';
import { errorCode, UserError } from './errors.js';

/** The first line. Editors on other systems add a byte-order mark and a carriage return, or write UTF-16. */
export async function readPasswordFile(path: string): Promise<string> {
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
