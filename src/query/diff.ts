import { isDeepStrictEqual } from 'node:util';
import { runKey, type Run } from '../container/run.js';
import type { Readers } from '../read/readers.js';
import { ENTRY_CODEC, type EntryBody, type Listing, type TreeEntry } from '../snapshot/tree-entry.js';
import { defined } from '../util/errors.js';
import { flatten, type Nested } from '../util/nested.js';
import { joinNames, nameToText, NO_NAME, type RawName } from '../util/raw-name.js';
import { hasSameContents } from './compare.js';

export interface Change {
  readonly path: string;
  readonly change: 'added' | 'removed' | 'modified' | 'metadata';
  readonly type: EntryBody['type'];
}

/** The entries of two folders, less the pages that both have. */
async function unsharedEntries({ trees }: Readers, tops: readonly (Run | undefined)[]): Promise<TreeEntry[][]> {
  let sides = tops.map((top) => (top ? [top] : []));
  for (;;) {
    const [firstKeys, secondKeys] = sides.map((runs) => new Set(runs.map(runKey)));
    const isUnshared = (run: Run): boolean => !(firstKeys?.has(runKey(run)) && secondKeys?.has(runKey(run)));
    const opened = await Promise.all(
      sides.map((runs) =>
        Promise.all(runs.filter(isUnshared).map(async (run) => ({ run, page: await trees.directories.page(run) }))),
      ),
    );
    if (opened.flat().every(({ page }) => page.isLeaf))
      return opened.map((side) => side.flatMap(({ page }) => page.items as TreeEntry[]));
    sides = opened.map((side) =>
      side.flatMap(({ run, page }) => (page.isLeaf ? run : page.items.map((link) => link.page))),
    );
  }
}

function listingIn(entry: TreeEntry | undefined): Listing | undefined {
  return entry?.body.type === 'directory' ? entry.body : undefined;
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
  const sides = await unsharedEntries(readers, [from?.top, to?.top]);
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
