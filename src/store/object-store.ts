export interface StoredObject {
  readonly name: string;
  readonly size: number;
}

/** `length` bytes from `offset`. A negative offset counts from the end. A range may reach past the object. */
export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

/** Objects that are written whole, with names such as `containers/00/1a`. */
export interface ObjectStore {
  /** Stores an object whole and durably, or not at all. Returns false, changing nothing, if the name is taken. */
  create(name: string, parts: readonly Buffer[]): Promise<boolean>;

  /** Like `create`, but takes the place of an object of that name. A reader gets one or the other, whole. */
  replace(name: string, parts: readonly Buffer[]): Promise<void>;
  /** Durably. A name that is not there is no error. */
  remove(names: readonly string[]): Promise<void>;
  /** Returns undefined if there is no such object. */
  read(name: string, range?: ByteRange): Promise<Buffer | undefined>;

  has(name: string): Promise<boolean>;

  /** Every object below a folder, in no set order. The empty string lists the whole store. */
  list(folder: string): AsyncIterable<StoredObject>;
}

/** Creates an object whose name is ours alone. Repeating a call that failed half-way is safe. */
export async function createOwnObject(store: ObjectStore, name: string, parts: readonly Buffer[]): Promise<void> {
  if (await store.create(name, parts)) return;
  const existing = await store.read(name);
  if (!existing?.equals(Buffer.concat(parts))) throw new Error(`the store already holds a different ${name}`);
}
