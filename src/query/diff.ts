import { isDeepStrictEqual } from 'node:util';
import type { Readers } from '../read/readers.js';
import { ENTRY_CODEC, type EntryBody, type Listing, type TreeEntry } from '../snapshot/tree-entry.js';
import { defined } from '../util/errors.js';
import { flatten, type Nested } from '../util/nested.js';
import { joinNames, nameToText, NO_NAME, type RawName } from '../util/raw-name.js';
import { hasSameContents } from './compare.js';
import { listingIn, unsharedEntries } from './unshared.js';

export interface Change {
  readonly path: string;
  readonly change: 'added' | 'removed' | 'modified' | 'metadata';
  readonly type: EntryBody['type'];
}

/** Reading a file changes its atime, which is no change to it. */
function hasSameMetadata(first: TreeEntry, second: TreeEntry): boolean {
  return isDeepStrictEqual({ ...first.metadata, atime: 0 }, { ...second.metadata, atime: 0 });
}

async function changeOf(
  readers: Readers,
  before: TreeEntry | undefined,
  after: TreeEntry | undefined,
): Promise<Change['change'] | undefined> {
  if (before === undefined || after === undefined) return before ? 'removed' : 'added';
  if (after.body.type !== 'directory' && !(await hasSameContents(readers, before, after))) return 'modified';
  return hasSameMetadata(before, after) ? undefined : 'metadata';
}

/** What has changed between two folders, in time proportional to that. */
export function diff(readers: Readers, from: Listing | undefined, to: Listing | undefined): AsyncGenerator<Change> {
  return flatten(changesIn(readers, from, to, NO_NAME));
}

async function* changesIn(
  readers: Readers,
  from: Listing | undefined,
  to: Listing | undefined,
  folder: RawName,
): Nested<Change> {
  const sides = await unsharedEntries(readers.trees, [from?.top, to?.top]);
  const [befores, afters] = sides.map((entries) => new Map(entries.map((entry) => [ENTRY_CODEC.key(entry), entry])));
  for (const key of [...new Set(sides.flat().map((entry) => ENTRY_CODEC.key(entry)))].sort()) {
    const [before, after] = [befores?.get(key), afters?.get(key)];
    const { name, body } = defined(after ?? before);
    const path = joinNames(folder, name);
    const change = await changeOf(readers, before, after);
    if (change) yield { path: nameToText(path), change, type: body.type };
    if (body.type === 'directory') yield changesIn(readers, listingIn(before), listingIn(after), path);
  }
}
