import type { EntryBody, TreeEntry } from '../snapshot/tree-entry.js';
import type { TreeReader } from '../snapshot/tree-reader.js';
import { entriesBelow } from '../snapshot/tree-walk.js';
import { nameToText, type RawName } from '../util/raw-name.js';
import { formatMtime } from './search.js';

/** An entry of a snapshot, as `ls` gives it. */
export interface Listed {
  /** From the folder that was asked for. */
  readonly path: string;
  readonly type: EntryBody['type'];
  /** For a folder, that of all the files below it. */
  readonly size: number;
  readonly mtime: string;
  /** `st_mode`, with the bits of the type. */
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  /** Null unless it is a symlink. */
  readonly target: string | null;
}

export function listed(path: RawName, { body, metadata }: TreeEntry): Listed {
  return {
    path: nameToText(path),
    type: body.type,
    size: body.type === 'file' ? body.size : body.type === 'directory' ? body.logicalBytes : 0,
    mtime: formatMtime(metadata),
    mode: metadata.mode,
    uid: metadata.uid,
    gid: metadata.gid,
    target: body.type === 'symlink' ? nameToText(body.target) : null,
  };
}

/** What is in a folder, with the folders last. Anything else lists itself. */
export async function* list(trees: TreeReader, top: TreeEntry, isRecursive: boolean): AsyncGenerator<Listed> {
  if (top.body.type !== 'directory') yield listed(top.name, top);
  for await (const { path, entry } of entriesBelow(trees, top, isRecursive)) yield listed(path, entry);
}
