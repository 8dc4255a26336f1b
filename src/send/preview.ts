import { isDirectory, isRegularFile } from '../snapshot/metadata.js';
import { TarReader } from '../tar/reader.js';
import { ignore } from '../util/async.js';
import { joinNames, nameToText, NO_NAME, type RawName } from '../util/raw-name.js';
import type { Excludes } from './excludes.js';
import type { FolderSource } from './folder-source.js';
import { readInventories } from './inventory.js';
import type { Omission } from './walk.js';

/** Something that a backup would take, or leave out. */
export interface Previewed {
  readonly path: string;
  readonly isFolder: boolean;
  readonly size: number;
  /** Null if it is taken. */
  readonly leftOut: Omission | null;
}

function previewed(path: RawName, mode: number, size: number, leftOut: Omission | null = null): Previewed {
  return { path: nameToText(path), isFolder: isDirectory(mode), size: isRegularFile(mode) ? size : 0, leftOut };
}

/** `onProblem` hears of what cannot be listed. */
export async function* previewFolder(
  source: FolderSource,
  onProblem: (problem: string) => void,
): AsyncGenerator<Previewed> {
  for await (const { inventories, omissions, tally } of source.walk({ listsOmissions: true })) {
    for (const problem of tally.problems) onProblem(problem);
    for (const { path, entries } of readInventories(Buffer.from(inventories.buffer))) {
      for (const { name, mode, size } of entries) yield previewed(joinNames(path, name), mode, size);
    }
    for (const { path, isFolder, why } of omissions) yield { path: nameToText(path), isFolder, size: 0, leftOut: why };
  }
}

export async function* previewTar(stream: AsyncIterable<Uint8Array>, excludes: Excludes): AsyncGenerator<Previewed> {
  const reader = new TarReader(stream, ignore);
  for (let member = await reader.next(); member; member = await reader.next()) {
    const { path, metadata, size } = member;
    if (path === NO_NAME) continue;
    yield previewed(path, metadata.mode, size, excludes.has(path, isDirectory(metadata.mode)) ? 'excluded' : null);
  }
}
