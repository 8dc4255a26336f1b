import { EventEmitter } from 'node:events';
import type { SnapshotRecord } from './snapshot-record.js';

/** Counts the readers of each snapshot. One that is forgotten keeps its data until the last of them is done. */
export class Holds {
  /** `released`: some snapshot has lost its last reader. */
  readonly events = new EventEmitter<{ released: [] }>();
  readonly #counts = new Map<SnapshotRecord, number>();

  has(record: SnapshotRecord): boolean {
    return this.#counts.has(record);
  }

  take(record: SnapshotRecord): void {
    this.#counts.set(record, (this.#counts.get(record) ?? 0) + 1);
  }

  release(record: SnapshotRecord): void {
    const left = (this.#counts.get(record) ?? 0) - 1;
    if (left > 0) return void this.#counts.set(record, left);
    this.#counts.delete(record);
    this.events.emit('released');
  }
}
