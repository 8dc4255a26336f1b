import { UserError } from '../util/errors.js';
import { nameFromText, nameToText } from '../util/raw-name.js';
import type { Catalog } from './catalog.js';
import type { Snapshot } from './history.js';
import type { TreeEntry } from './tree-entry.js';
import type { TreeReader } from './tree-reader.js';

const WAY_OUT = '`varve snapshots` lists those that exist';

export function fullName({ dataset, name }: Snapshot): string {
  return `${nameToText(dataset)}/${name}`;
}

export function assertNotPinned(catalog: Catalog, snapshot: Snapshot): void {
  if (catalog.isPinned(snapshot.record))
    throw new UserError('PINNED', `${fullName(snapshot)} is pinned`, 'run `varve unpin` first');
}

export function splitPath(text: string): string[] {
  return text.split('/').filter((name) => name !== '' && name !== '.');
}

export function findHistory(catalog: Catalog, dataset: string): Snapshot[] {
  const history = catalog.histories.historyOf(nameFromText(dataset.replace(/\/+$/, '')));
  if (history.length === 0)
    throw new UserError('NOT_FOUND', `there is no dataset named "${dataset}" with snapshots`, WAY_OUT);
  return history;
}

/** `DATASET/NAME`, where NAME is a snapshot's name, a unique start of one, a label or `latest`. */
export function findSnapshot(catalog: Catalog, text: string): Snapshot {
  const [dataset = '', name, ...rest] = splitPath(text);
  if (name === undefined || rest.length > 0)
    throw new UserError('INVALID', `"${text}" is not a snapshot`, 'write DATASET/NAME or DATASET/latest');
  const history = findHistory(catalog, dataset);
  const exact =
    catalog.histories.aliasesOf(nameFromText(dataset)).get(nameFromText(name)) ??
    history.find((snapshot) => snapshot.name === name);
  const [found, other] = exact ? [exact] : history.filter((snapshot) => snapshot.name.startsWith(name));
  if (found === undefined) throw new UserError('NOT_FOUND', `"${dataset}" has no snapshot named "${name}"`, WAY_OUT);
  if (other)
    throw new UserError('INVALID', `"${name}" fits both ${found.name} and ${other.name}`, 'write more of the name');
  return found;
}

/** A name as it is given, then in the two Unicode forms. A Mac writes é as e and an accent. */
export function formsOf(text: string): string[] {
  return [...new Set([text, text.normalize('NFC'), text.normalize('NFD')])];
}

/** With its path as the snapshot spells it. */
export async function entryAt(
  trees: TreeReader,
  snapshot: Snapshot,
  path: string,
): Promise<{ entry: TreeEntry; path: string } | undefined> {
  let entry: TreeEntry = snapshot.record.root;
  const spelled: string[] = [];
  for (const name of splitPath(path)) {
    const { body } = entry;
    let child: TreeEntry | undefined;
    for (const form of formsOf(name)) {
      if (body.type === 'directory') child ??= (await trees.find(body, nameFromText(form)))?.item;
    }
    if (child === undefined) return undefined;
    entry = child;
    spelled.push(nameToText(child.name));
  }
  return { entry, path: spelled.join('/') };
}

export async function findEntry(trees: TreeReader, snapshot: Snapshot, path: string): Promise<TreeEntry> {
  const found = await entryAt(trees, snapshot, path);
  if (found === undefined) throw new UserError('NOT_FOUND', `${fullName(snapshot)} has no "${path}"`, 'check the path');
  return found.entry;
}
