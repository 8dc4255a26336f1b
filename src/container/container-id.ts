import { CONTAINER_FOLDER, namesIn, type ObjectStore } from '../store/object-store.js';
import type { ByteReader, ByteWriter } from '../support/bytes.js';

/** `series × 2^24 + sequence`. A series belongs to the one process that claimed it, so no id is used twice. */
export type ContainerId = number & { readonly brand: 'ContainerId' };

const IDS_PER_SERIES = 2 ** 24;

const SERIES_FOLDER = 'series';

export function containerName(id: ContainerId): string {
  const hex = id.toString(16).padStart(14, '0');
  // Runs of 256 ids share a folder, and so do the first containers of every series.
  return `${CONTAINER_FOLDER}/${hex.slice(-5, -2)}/${hex}`;
}

export function seriesOf(id: ContainerId): number {
  return Math.floor(id / IDS_PER_SERIES);
}

export function seriesName(series: number): string {
  return `${SERIES_FOLDER}/${series}`;
}

/** As the differences between them, in order. */
export function writeIds(writer: ByteWriter, ids: Iterable<ContainerId>): ByteWriter {
  const sorted = [...ids].sort((first, second) => first - second);
  writer.varint(sorted.length);
  for (const [position, id] of sorted.entries()) writer.varint(id - (sorted[position - 1] ?? 0));
  return writer;
}

export function readIds(reader: ByteReader): ContainerId[] {
  let id = 0;
  return reader.list(() => (id += reader.varint()) as ContainerId);
}

/** Oldest first. */
export async function listContainers(store: ObjectStore): Promise<ContainerId[]> {
  const ids: ContainerId[] = [];
  for await (const { name } of store.list(CONTAINER_FOLDER)) {
    const id = Number.parseInt(name.slice(-14), 16) as ContainerId;
    if (containerName(id) === name) ids.push(id);
  }
  return ids.sort((first, second) => first - second);
}

/** Hands out ids. The first claim waits until a container is needed, so that opening writes nothing. */
export class ContainerIds {
  readonly #store: ObjectStore;
  #next = 0;
  #end = 0;
  #claiming: Promise<void> | undefined;

  constructor(store: ObjectStore) {
    this.#store = store;
  }

  /** Afterwards `take` succeeds at least a million times. */
  async prepare(): Promise<void> {
    if (this.#end - this.#next > IDS_PER_SERIES / 16) return;
    this.#claiming ??= this.#claimSeries().finally(() => (this.#claiming = undefined));
    await this.#claiming;
  }

  take(): ContainerId {
    if (this.#next === this.#end) throw new Error('no container series is claimed');
    return this.#next++ as ContainerId;
  }

  async #claimSeries(): Promise<void> {
    let series = 1;
    for (const claimed of (await namesIn(this.#store, SERIES_FOLDER)).map(Number)) {
      if (claimed >= series) series = claimed + 1;
    }
    // A claim is not empty, because some ways of copying a folder skip empty files.
    while (!(await this.#store.create(seriesName(series), [Buffer.from('\n')]))) series++;
    this.#next = series * IDS_PER_SERIES;
    this.#end = this.#next + IDS_PER_SERIES;
  }
}
