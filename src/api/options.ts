import { UserError } from '../util/errors.js';

export type Password = string | (() => string | Promise<string>);

export interface OpenOptions {
  /** Of an encrypted repository. A function is called only when the password is needed, and once. */
  readonly password?: Password | undefined;
  /** Gets each problem that fails no call, such as a missing disk. The default is `process.emitWarning`. */
  readonly onWarning?: ((message: string) => void) | undefined;
  /** A folder of hooks, to run after a backup while the volume is not mounted. A daemon runs its user's. */
  readonly hooks?: string | undefined;
}

export interface CallOptions {
  readonly signal?: AbortSignal | undefined;
}

export interface ProgressOptions extends CallOptions {
  readonly onProgress?: ((doneBytes: number, totalBytes: number) => void) | undefined;
}

export async function textOf(password: Password): Promise<string> {
  const text: unknown = typeof password === 'function' ? await password() : password;
  if (typeof text === 'string' && text !== '') return text;
  throw new UserError('INVALID', 'the password is empty', 'give one with at least a character');
}
