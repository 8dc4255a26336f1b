import { decodeCheckedJson } from '../util/checksum.js';
import { describeError, StoreAwayError, unlessMissing, UserError } from '../util/errors.js';
import type { ReadableStore } from './object-store.js';

/** Throws a `StoreAwayError` unless the store is there, and is the right one. */
export type AssertPresent = () => Promise<void>;

export const TAKEN_AS_PRESENT: AssertPresent = () => Promise.resolve();

/**
 * One attempt at a call to a server. The store that answers after an outage may be another, so a repeat first asks for
 * proof. So does an answer that `needsProof`: one that any empty store would give too.
 */
export async function callWithProof<T>(
  assertPresent: AssertPresent,
  isRepeat: boolean,
  call: () => Promise<T>,
  needsProof: (answer: T) => boolean = () => false,
): Promise<T> {
  if (isRepeat) await assertPresent();
  const answer = await call();
  if (needsProof(answer)) await assertPresent();
  return answer;
}

/** Objects that say whose store it is, each in a field `id`. One is enough. */
export interface Landmarks {
  /** For messages. */
  readonly place: string;
  readonly names: readonly string[];
  /** Undefined if any will do. */
  readonly id: string | undefined;
}

/** `store` must itself check nothing. */
export function presenceOf(store: ReadableStore, { place, names, id }: Landmarks): AssertPresent {
  let lastProof: Buffer | undefined;
  return async () => {
    let why = 'it is empty or missing';
    for (const name of names) {
      try {
        const bytes = await unlessMissing(store.read(name));
        if (bytes === undefined) continue;
        if (lastProof?.equals(bytes)) return;
        const found = (decodeCheckedJson(bytes) as { id?: string }).id;
        if (id === undefined || found === id) return void (lastProof = Buffer.from(bytes));
        why = 'another repository is in its place';
        break;
      } catch (error) {
        if (error instanceof UserError) throw error;
        why = `${name}: ${describeError(error)}`;
      }
    }
    throw new StoreAwayError(`${place} is away (${why})`, 'bring it back, and try again');
  };
}
