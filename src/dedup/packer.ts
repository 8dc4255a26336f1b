import { EventEmitter } from 'node:events';
import createDebug from 'debug';
import { containerName, type ContainerId } from '../container/container-id.js';
import { MAX_FRAMES_PER_CONTAINER } from '../container/container.js';
import type { Frame, FrameAddress } from '../container/frame.js';
import type { ChunkAddress } from '../container/run.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import type { ChangeSet } from '../index/change-set.js';
import { scanAll } from '../index/database.js';
import { keyNumber, numberKey, PREFIX } from '../index/keys.js';
import { ignore, settleAll } from '../util/async.js';
import { defined, toError } from '../util/errors.js';
import type { ContainerSink } from './container-sink.js';
import type { ChunkToPack } from './frame-builder.js';
import type { FrameEncoder } from './frame-encoder.js';
import { OpenContainer, type Stream } from './open-container.js';

const debug = createDebug('varve:pack');

const MAX_FILLING_CONTAINERS = 8;

function streamKey({ dataset, kind, scope }: Stream): string {
  return `${kind} ${dataset} ${scope}`;
}

function isSameStream(first: Stream, second: Stream): boolean {
  return first.dataset === second.dataset && first.kind === second.kind && first.scope === second.scope;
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
  readonly events = new EventEmitter<{ failed: []; stored: [] }>();
  readonly #sink: ContainerSink;
  readonly #index: BufferedIndex;
  readonly #encoder: FrameEncoder;
  readonly #containerBytes: number;
  #firstOfBackup = Infinity;

  /** Oldest first. */
  readonly #filling = new Map<string, OpenContainer>();
  #lastFilled: OpenContainer | undefined;
  /** With the write in progress, or undefined after a failed one. */
  readonly #sealed = new Map<OpenContainer, Promise<void> | undefined>();
  readonly #unstored = new Map<ContainerId, OpenContainer>();

  constructor(sink: ContainerSink, index: BufferedIndex, encoder: FrameEncoder, containerBytes: number) {
    this.#sink = sink;
    this.#index = index;
    this.#encoder = encoder;
    this.#containerBytes = containerBytes;
  }

  get unstoredBytes(): number {
    let bytes = 0;
    for (const container of this.#unstored.values()) bytes += container.estimatedBytes;
    return bytes;
  }

  /** Whether a container is older than all that were started since `endBackup`. */
  isFromEarlierBackup(id: ContainerId): boolean {
    return id < this.#firstOfBackup;
  }

  endBackup(): void {
    this.#firstOfBackup = Infinity;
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
      if (await this.#sink.has(container.id)) this.#release(container);
      else this.#sealed.set(container, undefined);
    }
  }

  /** Back-pressure. Await it before each few MiB of `add` calls. */
  async waitForRoom(): Promise<void> {
    await this.#sink.prepare();
    await this.#encoder.waitForRoom();
    while (this.#sealed.size >= this.#sink.maxInFlight) {
      if (this.failure) throw this.failure;
      await Promise.race(this.#writeSealed());
    }
  }

  add(stream: Stream, chunk: ChunkToPack): ChunkAddress {
    let container = this.#lastFilled;
    if (container === undefined || !isSameStream(stream, defined(container.stream)))
      container = this.#lastFilled = this.#filling.get(streamKey(stream)) ?? this.#startContainer(stream);
    const address = container.add(chunk);
    if (container.filling === undefined) this.#sealIfFull(container);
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

  requireFilling(isWanted: (stream: Stream) => boolean): void {
    for (const container of this.#filling.values()) container.isRequired ||= isWanted(defined(container.stream));
  }

  /** Starts to store those containers, however little they hold. */
  sealFilling(isWanted: (stream: Stream) => boolean): void {
    for (const container of this.#filling.values()) if (isWanted(defined(container.stream))) this.#seal(container);
  }

  async storeRequired(): Promise<void> {
    for (const container of this.#filling.values()) {
      if (container.isRequired) this.#seal(container);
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
    for (const container of this.#filling.values()) {
      container.endFrame();
      this.#sealIfFull(container);
    }
    void this.#writeSealed();
    const isAwaited = (container: OpenContainer): boolean =>
      this.#sealed.has(container) && !this.#sink.isSlow(container.id);
    const unstored = [...this.#unstored.values()];
    const writes = Promise.all(unstored.filter(isAwaited).map((container) => defined(this.#sealed.get(container))));
    const staging = unstored
      .filter((container) => !isAwaited(container))
      .map(async (container) => {
        const frames = await Promise.all(container.frames.slice(container.stagedFrames));
        if (!this.#unstored.has(container.id)) return;
        for (const frame of frames) {
          changes.set(PREFIX.stagedFrames, stagedKey(container.id, container.stagedFrames++), frame);
        }
      });
    // Nothing may touch `changes` after this call has ended, even when it ends in failure.
    await settleAll([writes, ...staging]);
  }

  #startContainer(stream: Stream): OpenContainer {
    for (const oldest of this.#filling.values()) {
      if (this.#filling.size < MAX_FILLING_CONTAINERS) break;
      this.#seal(oldest);
    }
    const container = new OpenContainer(this.#sink.takeId(stream.scope), this.#encoder, stream);
    this.#firstOfBackup = Math.min(this.#firstOfBackup, container.id);
    this.#filling.set(streamKey(stream), container);
    this.#unstored.set(container.id, container);
    return container;
  }

  #sealIfFull(container: OpenContainer): void {
    const isFull = container.estimatedBytes >= this.#containerBytes;
    if (isFull || container.frames.length === MAX_FRAMES_PER_CONTAINER) this.#seal(container);
  }

  #seal(container: OpenContainer): void {
    if (container === this.#lastFilled) this.#lastFilled = undefined;
    container.endFrame();
    this.#filling.delete(streamKey(defined(container.stream)));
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
    let frames: Buffer[];
    try {
      await this.#sink.put(container.id, (frames = await Promise.all(container.frames)));
    } catch (error) {
      this.#sealed.set(container, undefined);
      this.failure = toError(error);
      this.events.emit('failed');
      throw error;
    }
    debug('stored %s with %d frames', containerName(container.id), container.frames.length);
    this.#release(container);
    // A staged frame may be waiting in the index's buffer. A reader who is left with a freed one asks the store.
    if (container.stagedFrames === 0) for (const frame of frames) this.#encoder.free(frame);
    if (![...this.#sealed.values()].includes(undefined)) this.failure = undefined;
    this.events.emit('stored');
  }

  #release(container: OpenContainer): void {
    this.#sealed.delete(container);
    this.#unstored.delete(container.id);
    for (let frame = 0; frame < container.stagedFrames; frame++) {
      this.#index.delete(PREFIX.stagedFrames, stagedKey(container.id, frame));
    }
  }
}
