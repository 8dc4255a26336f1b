import type { Found } from '../query/search.js';

/** Adds the path to copy something from: in the mount, or else as `varve restore` takes it. */
export function withSource<Item extends Found>(
  item: Item,
  snapshotFolder: string | undefined,
): Item & { source: string } {
  const source = `${item.dataset}/${item.snapshot}/${item.path}`;
  return { ...item, source: snapshotFolder === undefined ? source : `${snapshotFolder}/${source}` };
}
