import { LRUCache } from 'lru-cache';
import type { ContainerId } from '../container/container-id.js';
import { readLayout, writeLayout, type Layout } from '../container/container.js';
import { headOf, type FrameAddress } from '../container/frame.js';
import type { LayoutHints } from '../container/layouts.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import { hashBytes32 } from '../util/checksum.js';
import type { BufferedIndex } from './buffered-index.js';
import { numberKey, PREFIX } from './keys.js';

/** Where a frame's head lies, and how to tell that it is sound. The frame's own checksum needs all of the frame. */
export interface HeadCheck {
  readonly offset: number;
  readonly length: number;
  isSound(head: Buffer): boolean;
}

function hashOf(head: Buffer): number {
  return hashBytes32(head, 0) >>> 0;
}

/** The index's copy of each stored container's directory. */
export class LayoutTable implements LayoutHints {
  readonly #index: BufferedIndex;
  readonly #present = new LRUCache<ContainerId, true>({ max: 1024 });

  constructor(index: BufferedIndex) {
    this.#index = index;
  }

  find(container: ContainerId): Layout | undefined {
    const row = this.#index.get(PREFIX.layouts, numberKey(container));
    return row && readLayout(new ByteReader(row));
  }

  /** Undefined unless the container's frames were given to `put`. */
  findHeadCheck({ container, number }: FrameAddress): HeadCheck | undefined {
    const row = this.#index.get(PREFIX.layouts, numberKey(container));
    if (row === undefined) return undefined;
    const reader = new ByteReader(row);
    const place = readLayout(reader)[number];
    const checks = reader.remaining > 0 ? reader.list(() => ({ length: reader.varint(), hash: reader.uint32() })) : [];
    const check = checks[number];
    return (
      place && check && { offset: place.offset, length: check.length, isSound: (head) => hashOf(head) === check.hash }
    );
  }

  /** True only for a container that is in the store. */
  has(container: ContainerId): boolean {
    if (this.#present.has(container)) return true;
    const isPresent = this.#index.get(PREFIX.layouts, numberKey(container)) !== undefined;
    if (isPresent) this.#present.set(container, true);
    return isPresent;
  }

  delete(container: ContainerId): void {
    this.#present.delete(container);
    this.#index.delete(PREFIX.layouts, numberKey(container));
  }

  /** `frames` are its first ones, as far as they are known to be sound. */
  put(container: ContainerId, layout: Layout, frames: readonly Buffer[] = []): void {
    const writer = writeLayout(new ByteWriter(), layout);
    // Last, where the first release overlooks them. That drops them with any change to the container.
    if (frames.length > 0) writer.varint(frames.length);
    for (const head of frames.map(headOf)) writer.varint(head.length).uint32(hashOf(head));
    this.#index.put(PREFIX.layouts, numberKey(container), writer.finish());
  }
}
