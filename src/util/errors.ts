import { constants } from 'node:os';

export type ErrnoCode = keyof typeof constants.errno;

/** A failure the user can act on. The message is one line that names the cause and the way out. */
export class UserError extends Error {}

/** The store cannot be reached, or something else is in its place. That says nothing about what it holds. */
export class StoreAwayError extends UserError {}

/** Stored bytes are missing, or are not what was written. */
export class DamageError extends Error {}

/** The ordinary refusal of a file system call. */
export class PosixError extends Error {
  readonly code: ErrnoCode;

  constructor(code: ErrnoCode, message: string = code) {
    // Refusals are on the hot path, and capturing a stack costs more than the call itself.
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = limit;
    this.code = code;
  }
}

export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}

/** The message of an error, followed by those of its causes. */
export function describeError(thrown: unknown): string {
  const error = toError(thrown);
  const message = error.message.replace(
    /^(Unknown system error -122: ?)?Unknown system error -122/,
    'EDQUOT: disk quota exceeded',
  );
  return error.cause === undefined ? message : `${message}: ${describeError(error.cause)}`;
}

/** RocksDB gives it in words only, and Node 20 as a number. */
function isOverQuota(error: unknown): boolean {
  const isNumbered = error instanceof Error && 'errno' in error && error.errno === -constants.errno.EDQUOT;
  return isNumbered || errorCode(error) === 'EDQUOT' || /quota exceeded/i.test(describeError(error));
}

export function isOutOfSpace(error: unknown): boolean {
  return errorCode(error) === 'ENOSPC' || isOverQuota(error) || /No space left on device/.test(describeError(error));
}

/** What a caller of the volume is told of a failure in the repository. */
export function failureCodeOf(error: unknown): 'EDQUOT' | 'ENOSPC' | 'EIO' {
  return isOverQuota(error) ? 'EDQUOT' : isOutOfSpace(error) ? 'ENOSPC' : 'EIO';
}

/** A sector that the disk cannot read is damage too. */
export function isUnreadable(error: unknown): boolean {
  return error instanceof DamageError || errorCode(error) === 'EIO';
}

/** Undefined if decoding finds damage. */
export function unlessDamaged<T>(decode: () => T): T | undefined {
  try {
    return decode();
  } catch (error) {
    if (error instanceof DamageError) return undefined;
    throw error;
  }
}

/** Undefined if there is no such path. */
export async function unlessMissing<T>(attempt: Promise<T>): Promise<T | undefined> {
  try {
    return await attempt;
  } catch (error) {
    if (errorCode(error) === 'ENOENT' || errorCode(error) === 'ENOTDIR') return undefined;
    throw error;
  }
}

/** Narrows a value that the surrounding logic guarantees. A miss is a bug. */
export function defined<T>(value: T | undefined): T {
  if (value === undefined) throw new Error('a required value is missing');
  return value;
}
