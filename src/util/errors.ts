import { constants } from 'node:os';

export type ErrnoCode = keyof typeof constants.errno;

/** The kinds of failure that a program can tell apart. docs/library.md explains each. */
export type ErrorCode =
  | 'INVALID'
  | 'NOT_FOUND'
  | 'NOT_A_REPOSITORY'
  | 'NOT_MOUNTED'
  | 'EXISTS'
  | 'IN_USE'
  | 'PINNED'
  | 'READ_ONLY'
  | 'PASSWORD_NEEDED'
  | 'WRONG_PASSWORD'
  | 'UNSUPPORTED'
  | 'STORE_AWAY'
  | 'NO_SPACE'
  | 'DAMAGE'
  | 'DAEMON_GONE'
  | 'FAILED';

/** The message is one line for a person: the problem, then the way out. A program goes by the code. */
export class VarveError extends Error {
  override readonly name = 'VarveError';
  readonly code: ErrorCode;
  readonly problem: string;
  readonly wayOut: string | undefined;
  constructor(code: ErrorCode, problem: string, wayOut?: string, options?: ErrorOptions) {
    super(wayOut === undefined ? problem : `${problem}; ${wayOut}`, options);
    this.code = code;
    this.problem = problem;
    this.wayOut = wayOut;
  }
}

/** A failure that the user can act on, and that says nothing against the stored data. */
export class UserError extends VarveError {}

/** The store cannot be reached, or something else is in its place. That says nothing about what it holds. */
export class StoreAwayError extends UserError {
  constructor(problem: string, wayOut?: string) {
    super('STORE_AWAY', problem, wayOut);
  }
}

/** Stored bytes are missing, or are not what was written. */
export class DamageError extends VarveError {
  constructor(problem: string, wayOut?: string) {
    super('DAMAGE', problem, wayOut);
  }
}

/** The kind of any failure. */
export function codeOf(error: unknown): ErrorCode {
  return error instanceof VarveError ? error.code : isOutOfSpace(error) ? 'NO_SPACE' : 'FAILED';
}

/** An error of the class that goes with the code. */
export function errorWithCode(code: ErrorCode, message: string): VarveError {
  return code === 'DAMAGE' ? new DamageError(message) : new UserError(code, message);
}

/** What has gone wrong, without the way out. */
export function problemOf(error: unknown): string {
  return error instanceof VarveError ? error.problem : describeError(error);
}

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
  const code = errorCode(error);
  return (
    code === 'ENOSPC' ||
    code === 'NO_SPACE' ||
    isOverQuota(error) ||
    /No space left on device/.test(describeError(error))
  );
}

/** What a caller of the volume is told of a failure in the repository. */
export function failureCodeOf(error: unknown): 'EDQUOT' | 'ENOSPC' | 'EIO' {
  return isOverQuota(error) ? 'EDQUOT' : isOutOfSpace(error) ? 'ENOSPC' : 'EIO';
}

/** A sector that the disk cannot read is damage too. */
export function isUnreadable(error: unknown): boolean {
  return error instanceof DamageError || errorCode(error) === 'EIO';
}

/** Undefined if the disk cannot give it, or it fails its authentication. */
export function unlessUnreadable<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error: unknown) => {
    if (!isUnreadable(error)) throw error;
    return undefined;
  });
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
