import type { Metadata } from '../snapshot/metadata.js';
import type { Piece } from '../snapshot/piece.js';
import type { EntryBody, FileBody, Listing } from '../snapshot/tree-entry.js';
import type { DamageError } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';

/** Told of entries that cannot be read. The listing then goes on without them. */
export type OnDamage = (damage: DamageError) => void;

export interface SourceFolder {
  readonly type: 'directory';
  /** In batches, each name once. Every call starts anew. */
  entries(onDamage: OnDamage): AsyncIterable<readonly SourceEntry[]>;
}

export interface SourceFile {
  readonly type: 'file';
  readonly size: number;
  /**
   * All of the file in order, as bytes, holes, and references into the repository that is being filled. Every call
   * starts anew. It throws a DamageError rather than end early.
   */
  contents(): AsyncIterable<readonly (Piece | Buffer)[]>;
}

export interface SourceEntry {
  readonly name: RawName;
  readonly metadata: Metadata;
  /** The same for all names of one file. Undefined if it has just one. */
  readonly linkId: number | undefined;
  readonly body: SourceFolder | SourceFile | Exclude<EntryBody, Listing | FileBody>;
}

/** A tree that a live folder can be filled from. test/sources/contract.js checks what each must do. */
export interface TreeSource {
  /** Of its top folder. */
  readonly metadata: Metadata;
  readonly top: SourceFolder;
}
