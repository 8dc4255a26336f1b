import type { EntryBody, Listing, TreeEntry } from '../snapshot/tree-entry.js';
import type { TreeReader } from '../snapshot/tree-reader.js';
import type { SourceEntry, SourceFolder, TreeSource } from './tree-source.js';

function folderOf(trees: TreeReader, { top }: Listing): SourceFolder {
  return {
    type: 'directory',
    async *entries(onDamage) {
      for await (const page of trees.directories.pagesOf(top, onDamage))
        yield page.map((entry) => entryOf(trees, entry));
    },
  };
}

function bodyOf(trees: TreeReader, body: EntryBody): SourceEntry['body'] {
  if (body.type === 'directory') return folderOf(trees, body);
  return body.type === 'file'
    ? { type: 'file', size: body.size, contents: () => trees.pagesOfRecipe(body.recipe) }
    : body;
}

function entryOf(trees: TreeReader, { name, metadata, hardLink, body }: TreeEntry): SourceEntry {
  return { name, metadata, linkId: hardLink?.id, body: bodyOf(trees, body) };
}

/** A snapshot of the same repository. It gives references, so no file data is read. */
export function snapshotSource(trees: TreeReader, { metadata, body }: TreeEntry<Listing>): TreeSource {
  return { metadata, top: folderOf(trees, body) };
}
