import { randomInt } from 'node:crypto';
import { CONTAINER_FOLDER, numbersIn, type ObjectStore } from '../store/object-store.js';
import { decodeCheckedJson, encodeCheckedJson } from '../util/checksum.js';
import { isUnreadable } from '../util/errors.js';
import type { ByteReader, ByteWriter } from '../util/bytes.js';
import { SPOOL_SCOPE, POPULAR_SCOPE, type Scope } from './scope.js';

/**
 * `series × 2^24 + sequence`. A series belongs to the one process that claimed it, so no id is used twice.
 * Two high bits mark the containers of the popular set and of the local spool.
 */
export type ContainerId = number & { readonly brand: 'ContainerId' };

const IDS_PER_SERIES = 2 ** 24;
const POPULAR_BIT = 2 ** 51;
const SPOOL_BIT = 2 ** 52;
const SERIES_FOLDER = 'series';
/** Deferred dedup's chunks, until the next commit. This folder is in the index, not in the store. */
export const SPOOL_FOLDER = 'chunk-log';

export function isSpooled(id: ContainerId): boolean {
  return id >= SPOOL_BIT;
}

export function isPopular(id: ContainerId): boolean {
  return id >= POPULAR_BIT && id < SPOOL_BIT;
}

/** Written by a backup, into the store. Only such a container is rewritten, gives bases, or is freed by a forget. */
export function isOrdinary(id: ContainerId): boolean {
  return id < POPULAR_BIT;
}

export function containerName(id: ContainerId): string {
  const hex = id.toString(16).padStart(14, '0');
  // Runs of 256 ids share a folder, and so do the first containers of every series.
  return isSpooled(id) ? `${SPOOL_FOLDER}/${hex}` : `${CONTAINER_FOLDER}/${hex.slice(-5, -2)}/${hex}`;
}

export function seriesOf(id: ContainerId): number {
  return Math.floor((id % POPULAR_BIT) / IDS_PER_SERIES);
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

/** Undefined for the name of any other object. */
export function containerIdOf(name: string): ContainerId | undefined {
  const id = Number.parseInt(name.slice(-14), 16) as ContainerId;
  return containerName(id) === name ? id : undefined;
}

/** Oldest first. */
export async function listContainers(store: ObjectStore, folder = CONTAINER_FOLDER): Promise<ContainerId[]> {
  const ids = (await store.names(folder)).flatMap((name) => containerIdOf(name) ?? []);

  return ids.sort((first, second) => first - second);
}

/** Whether the store has that claim. One without a readable token is taken for it. */
export async function hasSeries(store: ObjectStore, series: number, token: number): Promise<boolean> {
  try {
    const bytes = await store.read(seriesName(series));
    return bytes !== undefined && (token === 0 || (decodeCheckedJson(bytes) as { token: number }).token === token);
  } catch (error) {
    if (!isUnreadable(error)) throw error;
    return true;
  }
}

/** Hands out ids. The first claim waits until a container is needed, so that opening writes nothing. */
export class ContainerIds {
  /** Of the series in use. It tells that from a series of the same number in a clone of the store. */
  token = 0;
  readonly #store: ObjectStore;
  readonly #onClaim: (series: number) => Promise<void>;
  #next = 0;
  #end = 0;
  #claiming: Promise<void> | undefined;

  /** `onClaim` is awaited before a series is used. */
  constructor(store: ObjectStore, onClaim: (series: number) => Promise<void>) {
    this.#store = store;
    this.#onClaim = onClaim;
  }

  /** Afterwards `take` succeeds at least a million times. */
  async prepare(): Promise<void> {
    if (this.#end - this.#next > IDS_PER_SERIES / 16) return;
    this.#claiming ??= this.#claimSeries().finally(() => (this.#claiming = undefined));
    await this.#claiming;
  }

  take(scope: Scope): ContainerId {
    if (this.#next === this.#end) throw new Error('no container series is claimed');
    const mark = scope === SPOOL_SCOPE ? SPOOL_BIT : scope === POPULAR_SCOPE ? POPULAR_BIT : 0;
    return (mark + this.#next++) as ContainerId;
  }

  async #claimSeries(): Promise<void> {
    let series = 1 + Math.max(0, (await numbersIn(this.#store, SERIES_FOLDER)).at(-1) ?? 0);
    const token = randomInt(1, 2 ** 48);
    while (!(await this.#store.create(seriesName(series), [encodeCheckedJson({ token })]))) series++;
    await this.#onClaim(series);
    this.token = token;
    this.#next = series * IDS_PER_SERIES;
    this.#end = this.#next + IDS_PER_SERIES;
  }
}
