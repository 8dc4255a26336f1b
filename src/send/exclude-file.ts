import { isUtf8 } from 'node:buffer';
import { readFile } from 'node:fs/promises';
import { describeError, errorCode, UserError } from '../util/errors.js';

const ENCODING_BY_MARK: Partial<Record<string, string>> = { fffe: 'utf-16le', feff: 'utf-16be' };

function refusal(path: string, problem: string): UserError {
  return new UserError('INVALID', `the exclude file ${path} ${problem}`, 'save it as UTF-8');
}

function decode(path: string, bytes: Buffer): string {
  const encoding = ENCODING_BY_MARK[bytes.toString('hex', 0, 2)] ?? 'utf-8';
  if (encoding === 'utf-8' && bytes.includes(0))
    throw refusal(path, 'has NUL bytes, as UTF-16 without a byte-order mark has');
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    if (encoding !== 'utf-8') throw refusal(path, 'is not whole UTF-16');
    const lines = bytes.toString('latin1').split(/\r\n?|\n/);
    const position = lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1')));
    throw refusal(path, `is not UTF-8 in line ${position + 1}`);
  }
}

/** Its lines. It is UTF-8, or UTF-16 with a byte-order mark. */
export async function readExcludeFile(path: string): Promise<string[]> {
  const bytes = await readFile(path).catch((error: unknown) => {
    const code = errorCode(error) === 'ENOENT' ? 'NOT_FOUND' : 'FAILED';
    throw new UserError(code, `cannot read the exclude file ${path} (${errorCode(error) ?? describeError(error)})`);
  });
  const text = decode(path, bytes);
  if (text.includes('\0')) throw refusal(path, 'has NUL characters, as UTF-32 has');
  // Files that were joined with cat have a mark each.
  return text.split(/\r\n?|\n/).map((line) => line.replace(/^\ufeff+/, ''));
}
