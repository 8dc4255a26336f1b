import picomatch from 'picomatch';
import { runKey } from '../container/run.js';
import type { Readers } from '../read/readers.js';
import type { Catalog } from '../snapshot/catalog.js';
import type { Snapshot } from '../snapshot/history.js';
import type { Metadata } from '../snapshot/metadata.js';
import { entryAt, findHistory, formsOf, splitPath } from '../snapshot/names.js';
import type { EntryBody, Listing, TreeEntry } from '../snapshot/tree-entry.js';
import { DamageError, defined, UserError } from '../util/errors.js';
import { lruOf } from '../util/lru.js';
import { flatten, type Nested } from '../util/nested.js';
import { joinNames, nameFromText, nameToText, type RawName } from '../util/raw-name.js';
import { DistinctContents } from './distinct.js';
import { unsharedBelow } from './unshared.js';

const REMEMBERED_FOLDERS = 500_000;

export type SearchParts = Readers & { readonly catalog: Catalog };

/** Something in a snapshot. */
export interface Found {
  readonly dataset: string;
  readonly snapshot: string;
  readonly path: string;
  readonly type: EntryBody['type'];
  readonly size: number;
  readonly mtime: string;
}

/** `snapshot` is the last one that has this version. */
export interface Version extends Found {
  readonly firstSnapshot: string;
  readonly snapshotCount: number;
}

export function formatMtime({ mtime }: Metadata): string {
  return new Date(mtime.seconds * 1000).toJSON() ?? `@${mtime.seconds}`;
}

function foundIn({ dataset, name }: Snapshot, path: string, { body, metadata }: TreeEntry): Found {
  return {
    dataset: nameToText(dataset),
    snapshot: name,
    path,
    type: body.type,
    size: body.type === 'file' ? body.size : 0,
    mtime: formatMtime(metadata),
  };
}

function historyInAnyForm(catalog: Catalog, dataset: string): Snapshot[] {
  return findHistory(
    catalog,
    formsOf(dataset).find((form) => catalog.histories.datasets.has(nameFromText(form))) ?? dataset,
  );
}

/** A search takes no holds, so data that it misses may only have been forgotten meanwhile. */
export async function isForgottenData(
  catalog: Catalog,
  snapshots: readonly Snapshot[],
  error: unknown,
): Promise<boolean> {
  if (!(error instanceof DamageError)) return false;
  for (const { record } of snapshots) if (!(await catalog.isStillStored(record))) return true;
  return false;
}

/** Each distinct content that `DATASET/PATH` has had, in the order in which they first came. */
export async function versionsOf(parts: SearchParts, text: string): Promise<Version[]> {
  try {
    return await collectVersions(parts, text);
  } catch (error) {
    if (!(await isForgottenData(parts.catalog, parts.catalog.histories.all(), error))) throw error;
    throw new UserError('NOT_FOUND', 'a snapshot was forgotten during the search', 'try again');
  }
}

async function collectVersions(parts: SearchParts, text: string): Promise<Version[]> {
  const [dataset = '', ...names] = splitPath(text);
  const path = names.join('/');
  const distinct = new DistinctContents<{ entry: TreeEntry; path: string; snapshots: Snapshot[] }>(parts);
  const versions = distinct.items;
  let wasFolder = false;
  for (const snapshot of historyInAnyForm(parts.catalog, dataset)) {
    const { entry, path: spelled = path } = (await entryAt(parts.trees, snapshot, path)) ?? {};
    wasFolder ||= entry?.body.type === 'directory';
    if (entry === undefined || entry.body.type === 'directory') continue;
    const version = await distinct.add({ entry, path, snapshots: [] });
    version.entry = entry;
    version.path = spelled;
    version.snapshots.push(snapshot);
  }
  if (versions.length === 0 && wasFolder)
    throw new UserError('INVALID', `"${text}" is a folder`, 'name a file, or use `varve diff`');
  if (versions.length === 0)
    throw new UserError('NOT_FOUND', `no snapshot of "${dataset}" has "${path}"`, '`varve find` searches by name');
  return versions.map(({ entry, path: spelled, snapshots }) => ({
    ...foundIn(defined(snapshots.at(-1)), spelled, entry),
    firstSnapshot: defined(snapshots[0]).name,
    snapshotCount: snapshots.length,
  }));
}

export interface FindOptions {
  readonly dataset?: string | undefined;
  readonly ignoreCase?: boolean | undefined;
  /** Each path once, from the newest snapshot that has it. */
  readonly newest?: boolean | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** A glob with a slash is for the path from the top of the dataset, and any other for the name alone. */
export async function* find(
  { catalog, trees }: SearchParts,
  glob: string,
  { dataset, ignoreCase, newest, signal }: FindOptions,
): AsyncGenerator<Found> {
  const isForPath = /\/./.test(glob);
  const options = { dot: true, nonegate: true, posix: true, flags: ignoreCase ? 'si' : 's' };
  const pattern = splitPath(glob).join('/') || '/';
  const [isExactMatch, isComposedMatch] = [picomatch(pattern, options), picomatch(pattern.normalize('NFC'), options)];
  const isMatch = (text: string): boolean =>
    isExactMatch(text) || (/[^ -~]/.test(pattern + text) && isComposedMatch(text.normalize('NFC')));
  // Snapshots share most of their folders.
  const barren = lruOf<string, true>(REMEMBERED_FOLDERS);
  let foundCount = 0;

  async function* search(snapshot: Snapshot, { top }: Listing, folder: string): Nested<Found> {
    const key = top && runKey(top) + (isForPath ? `/${folder}` : '');
    if (key === undefined || barren.get(key)) return;
    const foundBefore = foundCount;
    for await (const entries of trees.directories.pagesOf(top)) {
      signal?.throwIfAborted();
      for (const entry of entries) {
        const name = nameToText(entry.name);
        if (isMatch(isForPath ? folder + name : name)) {
          foundCount++;
          yield foundIn(snapshot, folder + name, entry);
        }
        if (entry.body.type === 'directory') yield search(snapshot, entry.body, `${folder}${name}/`);
      }
    }
    if (foundCount === foundBefore) barren.set(key, true);
  }

  const [given, newerOf] = [new Set<string>(), new Map<RawName, Listing>()];

  async function* searchUnshared(snapshot: Snapshot): AsyncGenerator<Found> {
    const { body } = snapshot.record.root;
    for await (const { path: rawPath, entry } of unsharedBelow(trees, body, newerOf.get(snapshot.dataset))) {
      signal?.throwIfAborted();
      const [path, key] = [nameToText(rawPath), joinNames(snapshot.dataset, rawPath)];
      if (given.has(key) || !isMatch(isForPath ? path : nameToText(entry.name))) continue;
      given.add(key);
      yield foundIn(snapshot, path, entry);
    }
    newerOf.set(snapshot.dataset, body);
  }

  const snapshots = dataset === undefined ? catalog.histories.all() : historyInAnyForm(catalog, dataset);
  for (const snapshot of newest ? snapshots.reverse() : snapshots) {
    try {
      yield* newest ? searchUnshared(snapshot) : flatten(search(snapshot, snapshot.record.root.body, ''));
    } catch (error) {
      if (!(await isForgottenData(catalog, [snapshot], error))) throw error;
    }
  }
}
