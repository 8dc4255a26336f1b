import { ignore } from '../util/async.js';
import { DamageError } from '../util/errors.js';

/** The one folder of large objects. */
export const CONTAINER_FOLDER = 'containers';

/** For an object that only needs to exist. It is not empty, because some ways of copying a folder skip empty files. */
export const MARKER: readonly Buffer[] = [Buffer.from('\n')];
/** A text for people, at the top of a repository, a disk or a server's store. */
export const README_NAME = 'README-varve.txt';

export interface StoredObject {
  readonly name: string;
  readonly size: number;
}

/** `length` bytes from `offset`. A negative offset counts from the end. A range may reach past the object. */
export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

/** How a store of several disks protects a container. Other stores ignore it. */
export type Protection = 'parity' | 'replicas' | 'every-disk';

/** Objects that are written whole, with names such as `containers/00/1a`. */
export interface ObjectStore {
  /** Stores an object whole and durably, or not at all. Returns false, changing nothing, if the name is taken. */
  create(name: string, parts: readonly Buffer[], protection?: Protection): Promise<boolean>;
  /** Like `create`, but takes the place of an object of that name. A reader gets one or the other, whole. */
  replace(name: string, parts: readonly Buffer[]): Promise<void>;
  /** Durably. A name that is not there is no error. */
  remove(names: readonly string[]): Promise<void>;
  /** Returns undefined if there is no such object. */
  read(name: string, range?: ByteRange): Promise<Buffer | undefined>;
  has(name: string): Promise<boolean>;
  /** Every object below a folder, in no set order. The empty string lists the whole store. */
  list(folder: string): AsyncIterable<StoredObject>;
  /** The names that `list` would give, which may cost much less without their sizes. */
  names(folder: string): Promise<string[]>;
}

export type ReadableStore = Pick<ObjectStore, 'read'>;

/** A store has found an object damaged, and this is what is left of it. */
export class PartialDamageError extends DamageError {
  readonly remains: Buffer;

  constructor(message: string, remains: Buffer) {
    super(message);
    this.remains = remains;
  }
}

/** For an object whose parts have checksums of their own, so that damage to one leaves the others readable. */
export async function readWhatRemains(
  store: ReadableStore,
  name: string,
  onDamage: (damage: DamageError) => void = ignore,
): Promise<Buffer | undefined> {
  try {
    return await store.read(name);
  } catch (error) {
    if (!(error instanceof PartialDamageError)) throw error;
    onDamage(error);
    return error.remains;
  }
}

/** Creates an object whose name is ours alone. Repeating a call that failed half-way is safe. */
export async function createOwnObject(
  store: ObjectStore,
  name: string,
  parts: readonly Buffer[],
  protection?: Protection,
): Promise<void> {
  if (await store.create(name, parts, protection)) return;
  const existing = await store.read(name);
  if (!existing?.equals(Buffer.concat(parts))) throw new Error(`the store already holds a different ${name}`);
}

/** `names`, for a store that learns the sizes anyway. */
export async function namesOf(objects: AsyncIterable<StoredObject>): Promise<string[]> {
  const names: string[] = [];
  for await (const { name } of objects) names.push(name);
  return names;
}

/** The names below a folder, without the folder. */
export async function namesIn(store: ObjectStore, folder: string): Promise<string[]> {
  return (await store.names(folder)).map((name) => name.slice(folder.length + 1));
}

/** The names below a folder that are whole numbers, lowest first. */
export async function numbersIn(store: ObjectStore, folder: string): Promise<number[]> {
  const numbers = (await namesIn(store, folder)).map(Number).filter(Number.isSafeInteger);
  return numbers.sort((first, second) => first - second);
}

/** Where a range starts and ends in an object of `size` bytes. */
export function boundsOf({ offset, length }: ByteRange, size: number): [start: number, end: number] {
  const start = offset < 0 ? Math.max(0, size + offset) : Math.min(offset, size);
  return [start, Math.min(size, start + length)];
}
