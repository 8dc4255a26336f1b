import type { ContainerId } from '../container/container-id.js';
import { MAX_CHUNKS_PER_FRAME, SLOTS_PER_FRAME, type ChunkAddress } from '../container/run.js';
import { defined } from '../util/errors.js';
import type { ChunkToPack, FrameBuilder, FrameSort } from './frame-builder.js';
import type { FrameEncoder } from './frame-encoder.js';

/** Chunks share a container only if they agree in all of this. */
export interface Stream extends FrameSort {
  readonly dataset: number;
}

/** A container that is not in the store yet. */
export class OpenContainer {
  readonly id: ContainerId;
  /** The frames that have ended, by number. */
  readonly frames: Promise<Buffer>[] = [];
  /** How many of them the index holds, against a crash. */
  stagedFrames = 0;
  /** A snapshot in the making refers to this container. */
  isRequired = false;
  filling: FrameBuilder | undefined;
  /** Undefined for one that a crash has left. */
  readonly stream: Stream | undefined;
  readonly #encoder: FrameEncoder;
  #encodedBytes = 0;
  #encodingBytes = 0;

  constructor(id: ContainerId, encoder: FrameEncoder, stream?: Stream) {
    this.stream = stream;
    this.id = id;
    this.#encoder = encoder;
  }

  /** The stored size of the frames that have ended. Slots are given out before it is known exactly. */
  get estimatedBytes(): number {
    return this.#encodedBytes + this.#encodingBytes * this.#encoder.recentRatio;
  }

  add(chunk: ChunkToPack): ChunkAddress {
    const frame = (this.filling ??= this.#encoder.startFrame(defined(this.stream)));
    const slot = this.frames.length * SLOTS_PER_FRAME + frame.chunkCount;
    frame.add(chunk);
    if (frame.length >= this.#encoder.frameBytes || frame.chunkCount === MAX_CHUNKS_PER_FRAME) this.endFrame();
    return { container: this.id, slot };
  }

  endFrame(): void {
    if (this.filling === undefined) return;
    this.frames.push(this.#encode(this.filling, this.frames.length));
    this.filling = undefined;
  }

  async #encode(frame: FrameBuilder, number: number): Promise<Buffer> {
    this.#encodingBytes += frame.length;
    const stored = await this.#encoder.encode(frame, { container: this.id, number });
    this.#encodingBytes -= frame.length;
    this.#encodedBytes += stored.length;
    return stored;
  }
}
