import type { Deleted } from '../query/deleted.js';
import type { Listed } from '../query/listing.js';
import type { TreeEntry } from '../snapshot/tree-entry.js';
import { defined, UserError } from '../util/errors.js';
import { nameToText } from '../util/raw-name.js';
import type { CallOptions } from './options.js';
import { withoutMountPath } from './pasted-path.js';
import type { Reading, Target } from './target.js';

/** Goes through what `itemsOf` makes of `DATASET/NAME/PATH`. */
async function* from<Item>(
  target: Target,
  source: string,
  options: CallOptions,
  itemsOf: (reading: Reading, entry: TreeEntry, path: string) => AsyncIterable<Item>,
): AsyncGenerator<Item> {
  const { findEntry } = await import('../snapshot/names.js');
  const names = (await withoutMountPath(target, source)).split('/').filter(Boolean);
  yield* target.iterate([names.slice(0, 2).join('/')], options, async function* (reading) {
    const path = names.slice(2).join('/');
    yield* itemsOf(reading, await findEntry(reading.trees, defined(reading.snapshots[0]), path), path);
  });
}

export async function* listFrom(
  target: Target,
  source: string,
  options: CallOptions & { recursive?: boolean | undefined },
): AsyncGenerator<Listed> {
  const { list } = await import('../query/listing.js');
  yield* from(target, source, options, ({ trees }, entry) => list(trees, entry, options.recursive ?? false));
}

export async function* deletedFrom(target: Target, source: string, options: CallOptions): AsyncGenerator<Deleted> {
  const { deletedBefore } = await import('../query/deleted.js');
  yield* from(target, source, options, (reading, { body }, path) => {
    if (body.type !== 'directory') throw new UserError('INVALID', `${source} is no folder`, 'name the one around it');
    return deletedBefore(reading, defined(reading.snapshots[0]), path, body);
  });
}

export async function* dumpFrom(target: Target, source: string, options: CallOptions): AsyncGenerator<Buffer> {
  const { dump } = await import('../restore/dump.js');
  yield* from(target, source, options, (reading, entry) => {
    const { body } = entry;
    if (body.type === 'symlink')
      throw new UserError('INVALID', `${source} is a symlink to ${nameToText(body.target)}`, 'name that, or a folder');
    if (body.type === 'special') throw new UserError('INVALID', `${source} has no contents`, 'name a file or a folder');
    return dump(reading, entry, target.onWarning);
  });
}
