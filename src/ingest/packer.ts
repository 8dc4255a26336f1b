import createDebug from 'debug';
import { ContainerIds, containerName, seriesName, seriesOf, type ContainerId } from '../container/container-id.js';
import { encodeContainer, layoutOfFrames, MAX_FRAMES_PER_CONTAINER } from '../container/container.js';
import { deltaShareOf, type Frame, type FrameAddress } from '../container/frame.js';
import type { ChunkAddress, ChunkKind } from '../container/run.js';
import type { BufferedIndex, ChangeSet } from '../index/buffered-index.js';
import { scanAll } from '../index/database.js';
import { keyNumber, numberKey, PREFIX } from '../index/keys.js';
import type { LayoutTable } from '../index/layout-table.js';
import { StoredNumber } from '../index/settings.js';
import { createOwnObject, type ObjectStore } from '../store/object-store.js';
import { ignore, settleAll } from '../support/async.js';
import { toError } from '../support/errors.js';
import type { ChunkToPack } from './frame-builder.js';
import type { FrameEncoder } from './frame-encoder.js';
import { OpenContainer } from './open-container.js';

const debug = createDebug('varve:pack');

const MAX_FILLING_CONTAINERS = 8;
const MAX_SEALED_CONTAINERS = 3;

export interface PackerOptions {
  readonly containerBytes: number;
  /** A container with a greater share of deltas is replicated: it is small, and a restore needs many like it. */
  readonly replicateAbove: number;
}

function streamOf(dataset: number, kind: ChunkKind): string {
  return `${kind} ${dataset}`;
}

function stagedKey(container: ContainerId, frame: number): string {
  return numberKey(container) + numberKey(frame);
}

/**
 * Fills containers, one per dataset and kind, and moves them to the store. A container stays in memory until
 * the store has it, so a failed write can be tried again and loses nothing.
 */
export class Packer {
  /** Why the store last refused a container, until all waiting ones are in. */
  failure: Error | undefined;
  /** The first container that was started since the last commit. */
  firstOfBackup: ContainerId | undefined;
  /** The id of a container that the store must have, unless it is older than the index. Zero once that is freed. */
  readonly lastStored: StoredNumber;
  readonly #lastSeries: StoredNumber;
  readonly #store: ObjectStore;
  readonly #index: BufferedIndex;
  readonly #layouts: LayoutTable;
  readonly #encoder: FrameEncoder;
  readonly #options: PackerOptions;
  readonly #ids: ContainerIds;
  /** Oldest first. */
  readonly #filling = new Map<string, OpenContainer>();
  /** With the write in progress, or undefined after a failed one. */
  readonly #sealed = new Map<OpenContainer, Promise<void> | undefined>();
  readonly #unstored = new Map<ContainerId, OpenContainer>();

  constructor(
    store: ObjectStore,
    index: BufferedIndex,
    layouts: LayoutTable,
    encoder: FrameEncoder,
    options: PackerOptions,
  ) {
    this.#store = store;
    this.#index = index;
    this.lastStored = new StoredNumber(index, 'container');
    this.#lastSeries = new StoredNumber(index, 'series');
    this.#layouts = layouts;
    this.#encoder = encoder;
    this.#options = options;
    this.#ids = new ContainerIds(store);
  }

  get unstoredBytes(): number {
    let bytes = 0;
    for (const container of this.#unstored.values()) bytes += container.estimatedBytes;
    return bytes;
  }

  /** An object that the index knows of and the store lacks, if the store was put back from an older copy. */
  async findLostObject(): Promise<string | undefined> {
    const [container, series] = [this.lastStored.value as ContainerId, this.#lastSeries.value];
    for (const name of [container && containerName(container), series && seriesName(series)]) {
      if (name && !(await this.#store.has(name))) return name;
    }
    return undefined;
  }

  /** Takes up the containers that were open at the last checkpoint before a crash. The next flush stores them. */
  async recover(): Promise<void> {
    for (const [key, frame] of scanAll(this.#index, PREFIX.stagedFrames, 16)) {
      const id = keyNumber(key) as ContainerId;
      const container = this.#unstored.get(id) ?? new OpenContainer(id, this.#encoder);
      container.stagedFrames = container.frames.push(Promise.resolve(frame));
      this.#unstored.set(id, container);
    }
    for (const container of this.#unstored.values()) {
      // The store's copy has all the staged frames, and perhaps more.
      if (await this.#store.has(containerName(container.id))) this.#release(container);
      else this.#sealed.set(container, undefined);
    }
  }

  /** Back-pressure. Await it before each few MiB of `add` calls. */
  async waitForRoom(): Promise<void> {
    await this.#ids.prepare();
    await this.#encoder.waitForRoom();
    while (this.#sealed.size >= MAX_SEALED_CONTAINERS) {
      if (this.failure) throw this.failure;
      await Promise.race(this.#writeSealed());
    }
  }

  add(dataset: number, kind: ChunkKind, chunk: ChunkToPack): ChunkAddress {
    const stream = streamOf(dataset, kind);
    const container = this.#filling.get(stream) ?? this.#startContainer(stream);
    const address = container.add(kind, chunk);
    if (container.filling === undefined) this.#sealIfFull(stream, container);
    return address;
  }

  /** A frame that the store cannot supply yet. One that is still filling is valid only until the next `add`. */
  unstoredFrame({ container: id, number }: FrameAddress): Frame | Promise<Buffer> | undefined {
    const container = this.#unstored.get(id);
    return container && (container.frames[number] ?? container.filling);
  }

  unstoredIds(): Set<ContainerId> {
    return new Set(this.#unstored.keys());
  }

  isUnstored(id: ContainerId): boolean {
    return this.#unstored.has(id);
  }

  /** Has the next `storeRequired` include a container. Returns false if it is not waiting here. */
  require(id: ContainerId): boolean {
    const container = this.#unstored.get(id);
    if (container) container.isRequired = true;
    return container !== undefined;
  }

  requireFilling(dataset: number): void {
    const container = this.#filling.get(streamOf(dataset, 'data'));
    if (container) container.isRequired = true;
  }

  async storeRequired(): Promise<void> {
    for (const [stream, container] of this.#filling) {
      if (container.isRequired) this.#seal(stream, container);
    }
    await Promise.all(this.#writeSealed());
  }

  async storeAll(): Promise<void> {
    for (const id of this.#unstored.keys()) this.require(id);
    await this.storeRequired();
  }

  /**
   * Makes every chunk added before this call durable, once `changes` is written: sealed containers go to the
   * store, and the frames of the others into `changes`. That way frequent syncs make no small containers.
   */
  async checkpoint(changes: ChangeSet): Promise<void> {
    for (const [stream, container] of this.#filling) {
      container.endFrame();
      this.#sealIfFull(stream, container);
    }
    const writes = Promise.all(this.#writeSealed());
    const staging = [...this.#filling.values()].map(async (container) => {
      const frames = await Promise.all(container.frames.slice(container.stagedFrames));
      if (!this.#unstored.has(container.id)) return;
      for (const frame of frames) {
        changes.set(PREFIX.stagedFrames, stagedKey(container.id, container.stagedFrames++), frame);
      }
    });
    // Nothing may touch `changes` after this call has ended, even when it ends in failure.
    await settleAll<unknown>([writes, ...staging]);
  }

  #startContainer(stream: string): OpenContainer {
    for (const [oldestStream, oldest] of this.#filling) {
      if (this.#filling.size < MAX_FILLING_CONTAINERS) break;
      this.#seal(oldestStream, oldest);
    }
    const container = new OpenContainer(this.#ids.take(), this.#encoder);
    this.firstOfBackup ??= container.id;
    this.#lastSeries.set(seriesOf(container.id));
    this.#filling.set(stream, container);
    this.#unstored.set(container.id, container);
    return container;
  }

  #sealIfFull(stream: string, container: OpenContainer): void {
    const isFull = container.estimatedBytes >= this.#options.containerBytes;
    if (isFull || container.frames.length === MAX_FRAMES_PER_CONTAINER) this.#seal(stream, container);
  }

  #seal(stream: string, container: OpenContainer): void {
    container.endFrame();
    this.#filling.delete(stream);
    void this.#startWrite(container);
  }

  /** The writes of all sealed containers. Those that failed start again. */
  #writeSealed(): Promise<void>[] {
    return [...this.#sealed].map(([container, write]) => write ?? this.#startWrite(container));
  }

  #startWrite(container: OpenContainer): Promise<void> {
    const write = this.#write(container);
    this.#sealed.set(container, write);
    // `failure` keeps the error for those who are not waiting now.
    write.catch(ignore);
    return write;
  }

  async #write(container: OpenContainer): Promise<void> {
    try {
      const frames = await Promise.all(container.frames);
      const protection = deltaShareOf(frames) > this.#options.replicateAbove ? 'replicas' : 'parity';
      await createOwnObject(
        this.#store,
        containerName(container.id),
        encodeContainer(container.id, frames),
        protection,
      );
      this.#layouts.put(container.id, layoutOfFrames(frames));
      this.lastStored.set(container.id);
    } catch (error) {
      this.#sealed.set(container, undefined);
      this.failure = toError(error);
      throw error;
    }
    debug('stored %s with %d frames', containerName(container.id), container.frames.length);
    this.#release(container);
    if (![...this.#sealed.values()].includes(undefined)) this.failure = undefined;
  }

  #release(container: OpenContainer): void {
    this.#sealed.delete(container);
    this.#unstored.delete(container.id);
    for (let frame = 0; frame < container.stagedFrames; frame++) {
      this.#index.delete(PREFIX.stagedFrames, stagedKey(container.id, frame));
    }
  }
}
