import type { Inode } from '../live/inode.js';
import type { Snapshot } from '../snapshot/history.js';
import { formsOf, splitPath } from '../snapshot/names.js';
import type { TreeEntry } from '../snapshot/tree-entry.js';
import { UserError } from '../util/errors.js';
import { joinNames, nameFromText, splitNames, type RawName } from '../util/raw-name.js';
import type { PurgeParts } from './parts.js';
import { unfinishedPurges } from './unfinished.js';

type SubjectParts = Pick<PurgeParts, 'catalog' | 'index' | 'tree' | 'trees'>;

/** The path that is to go, and where it is. */
export interface Subject {
  readonly dataset: RawName;
  readonly path: RawName;
  /** In the snapshots of all hosts, oldest first. */
  readonly versions: readonly { readonly snapshot: Snapshot; readonly entry: TreeEntry }[];
}

/** With the folder that has it. It follows no symlink, and never leaves the dataset. */
export function inLiveFolder(
  { tree }: Pick<SubjectParts, 'tree'>,
  { dataset, path }: Pick<Subject, 'dataset' | 'path'>,
): { folder: Inode; inode: Inode } | undefined {
  let folder: Inode | undefined;
  let inode = tree.datasetFolder(dataset);
  for (const name of splitNames(path)) [folder, inode] = [inode, inode?.directory && tree.child(inode, name)];
  return folder && inode && inode.dataset === tree.datasetFolder(dataset)?.ino ? { folder, inode } : undefined;
}

async function subjectAt({ catalog, trees }: SubjectParts, dataset: RawName, path: RawName): Promise<Subject> {
  const versions = [];
  for (const snapshot of catalog.histories.historyOf(dataset)) {
    let entry: TreeEntry | undefined = snapshot.record.root;
    for (const name of splitNames(path))
      entry = entry?.body.type === 'directory' ? (await trees.find(entry.body, name))?.item : undefined;
    if (entry) versions.push({ snapshot, entry });
  }
  return { dataset, path, versions };
}

/** `DATASET/PATH`. Another Unicode form counts only if nothing has the name as it is given. */
export async function findSubject(
  parts: SubjectParts,
  text: string,
  { mayBeGone }: { mayBeGone: boolean },
): Promise<Subject> {
  const [given, ...names] = splitPath(text);
  if (given === undefined || names.length === 0)
    throw new UserError('INVALID', `"${text}" is no path in a dataset`, 'write DATASET/PATH, or use `varve forget`');
  const dataset = nameFromText(given);
  for (const path of formsOf(names.join('/')).map(nameFromText)) {
    const subject = await subjectAt(parts, dataset, path);
    const isUnfinished = unfinishedPurges(parts.index).includes(joinNames(dataset, path));
    if (subject.versions.length > 0 || isUnfinished || inLiveFolder(parts, subject)) return subject;
  }
  if (mayBeGone) return { dataset, path: nameFromText(names.join('/')), versions: [] };
  throw new UserError(
    'NOT_FOUND',
    `no snapshot of "${given}" has "${names.join('/')}"`,
    "write DATASET/PATH, without a snapshot's name; `varve find` searches by name",
  );
}
