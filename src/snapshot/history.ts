import type { RawName } from '../util/raw-name.js';
import type { Outcome } from './outcome.js';
import type { SnapshotRecord } from './snapshot-record.js';

const INTERRUPTED = '-interrupted';

/** A snapshot under the names that it has now. */
export interface Snapshot {
  readonly dataset: RawName;
  readonly name: string;
  readonly record: SnapshotRecord;
}

/** The snapshots of one dataset by name, oldest first. */
export type History = ReadonlyMap<string, Snapshot>;

/** The dated name, or the first of `.2`, `.3`, … that is free. An interrupted snapshot's says so at its end. */
export function freeName(history: History | undefined, wanted: string, outcome: Outcome): string {
  let name = wanted.replace(INTERRUPTED, '');
  const [stem] = name.split('.', 1);
  for (let number = 2; history?.has(name) || history?.has(name + INTERRUPTED); number++) name = `${stem}.${number}`;
  return outcome === 'interrupted' ? name + INTERRUPTED : name;
}

/**
 * Adds the snapshot that was committed last. It is the newest, since the clock may be wrong. Only one that was
 * backdated on purpose goes by its date: before the first that has a later one.
 */
export function addToHistory(history: Map<string, Snapshot>, snapshot: Snapshot): void {
  const { isBackdated, time } = snapshot.record;
  const all = isBackdated ? [...history.values()] : [];
  const position = all.findIndex(({ record }) => Date.parse(record.time) > Date.parse(time));
  for (const moved of [snapshot, ...(position < 0 ? [] : all.slice(position))]) {
    history.delete(moved.name);
    history.set(moved.name, moved);
  }
}

/** Merges histories by date, oldest first. Each keeps its own order, whatever the clock did. */
export function inOrderOfAge<Item>(items: readonly Item[], snapshotOf: (item: Item) => Snapshot): Item[] {
  const reachedMs = new Map<RawName, number>();
  const dated = items.map((item) => {
    const { dataset, record } = snapshotOf(item);
    const timeMs = Math.max(Date.parse(record.time), reachedMs.get(dataset) ?? -Infinity);
    reachedMs.set(dataset, timeMs);
    return { item, timeMs };
  });
  return dated.sort((first, second) => first.timeMs - second.timeMs).map(({ item }) => item);
}
