import type { ContainerId } from '../container/container-id.js';
import { frameKey, type FrameAddress } from '../container/frame.js';
import { dispose } from '../native/disposable.js';
import { ignore, type Eventually } from '../util/async.js';
import { DamageError } from '../util/errors.js';
import { copyOf } from '../util/memory-pool.js';
import type { CacheControl, CachePolicy, CachePolicyFactory, ReadAhead } from './cache-policy.js';
import type { FetchedFrames, FrameFetcher } from './frame-fetcher.js';

/** Frames of pages that wait for their turn. */
const MAX_EXPECTED = 256;
/** Frames are copied out of a read once later reads come to this share of the cache. Most are gone by then. */
const UNCOPIED_SHARE = 1 / 6;
export const FRAME_OVERHEAD_BYTES = 400;

interface CachedFrame extends FrameAddress {
  bytes: Buffer;
}

/** A read of the store whose frames are still views of it. Any one of them keeps all of it in memory. */
interface UncopiedRead {
  readonly frameKeys: readonly string[];
  readonly bytes: number;
  readonly memory: ArrayBufferLike;
}

function frameIn(frames: FetchedFrames, number: number): Buffer {
  const frame = frames.get(number);
  if (frame === undefined) throw new DamageError('the frame is missing');
  return frame;
}

export interface CacheOptions {
  readonly capacityBytes: number;
  readonly policy: CachePolicyFactory;
  readonly readAhead: ReadAhead;
  /** Whether a frame can be had without this cache. */
  readonly isElsewhere: (address: FrameAddress) => boolean;
}

/** Keeps frames as they are stored. Its policy says which to fetch together and which to give up. */
export class FrameCache implements CacheControl {
  readonly capacityBytes: number;
  readonly prefetchBytes: number;
  readonly policy: CachePolicy;
  readonly #maxPrefetches: number;
  readonly #isElsewhere: (address: FrameAddress) => boolean;
  readonly #fetcher: FrameFetcher;
  /** Least recently used first. */
  readonly #frames = new Map<string, CachedFrame>();
  readonly #fetching = new Map<ContainerId, Promise<FetchedFrames>>();
  readonly #expected = new Map<string, FrameAddress>();
  /** Oldest first. */
  readonly #uncopiedReads: UncopiedRead[] = [];
  #uncopiedBytes = 0;
  #bytes = 0;
  /** The next use of the last frame that had to go. What is needed later than that would not be kept either. */
  #horizon = Infinity;

  constructor(fetcher: FrameFetcher, { capacityBytes, isElsewhere, policy, readAhead }: CacheOptions) {
    this.#isElsewhere = isElsewhere;
    this.#fetcher = fetcher;
    this.#maxPrefetches = readAhead.reads;
    this.capacityBytes = capacityBytes;
    this.prefetchBytes = Math.min(readAhead.bytes, readAhead.share * capacityBytes);
    this.policy = policy(this);
  }

  get freeBytes(): number {
    return this.capacityBytes - this.#bytes;
  }

  has(address: FrameAddress): boolean {
    return this.#frames.has(frameKey(address));
  }

  /**
   * File data waits for the look-ahead. The pages of trees cannot, because the look-ahead reads them.
   * The bytes last until the caller next waits for anything.
   */
  get(address: FrameAddress, waitsForPlan: boolean): Eventually<Buffer> {
    const key = frameKey(address);
    const cached = this.#frames.get(key);
    if (cached === undefined) return this.#miss(address, waitsForPlan);
    this.#frames.delete(key);
    this.#frames.set(key, cached);
    return cached.bytes;
  }

  /** For a frame that failed its checks: its place may have changed, or the container may have been put right. */
  async getAfresh(address: FrameAddress): Promise<Buffer> {
    this.discard(address);
    return frameIn(await this.#fetcher.checked(address.container), address.number);
  }

  prefetch(address: FrameAddress): boolean {
    // A read of its container most likely brings the frame along.
    if (this.has(address) || this.#isElsewhere(address) || this.#fetching.has(address.container)) return true;
    if (this.#fetching.size >= this.#maxPrefetches) return false;
    // A failure shows when someone needs the frame.
    this.#fetch(address).catch(ignore);
    return true;
  }

  /** Prefetches a frame that no plan covers, when there is room for another read. */
  expect(address: FrameAddress): void {
    if (this.has(address) || this.#expected.size >= MAX_EXPECTED) return;
    this.#expected.set(frameKey(address), address);
    if (this.#fetching.size < this.#maxPrefetches) this.#fetchExpected();
  }

  discard(address: FrameAddress): void {
    const key = frameKey(address);
    const cached = this.#frames.get(key);
    if (cached === undefined) return;
    this.#frames.delete(key);
    this.#bytes -= cached.bytes.length + FRAME_OVERHEAD_BYTES;
  }

  #fetchExpected(): void {
    for (const [key, address] of this.#expected) {
      if (this.#fetching.has(address.container)) continue;
      if (!this.prefetch(address)) return;
      this.#expected.delete(key);
    }
  }

  async #miss(address: FrameAddress, waitsForPlan: boolean): Promise<Buffer> {
    if (waitsForPlan) await this.policy.planning;
    for (let other; (other = this.#fetching.get(address.container));) {
      const frame = (await other.catch(ignore))?.get(address.number);
      if (frame) return frame;
    }
    return this.#frames.get(frameKey(address))?.bytes ?? frameIn(await this.#fetch(address), address.number);
  }

  #fetch(address: FrameAddress): Promise<FetchedFrames> {
    const { container } = address;
    const companions = this.#companionsOf(address);
    const reading = companions === 'all' ? this.#fetcher.whole(container) : this.#fetcher.group(address, companions);
    const fetching = reading
      .then((read) => this.#admitAll(address, read))
      .catch((error: unknown) => {
        // The store may be away or closed.
        this.#expected.clear();
        throw error;
      })
      .finally(() => {
        this.#fetching.delete(container);
        this.#fetchExpected();
      });
    this.#fetching.set(container, fetching);
    // After a failure, only a read starts it again.
    fetching.then(() => this.policy.prefetchMore(), ignore);
    return fetching;
  }

  #companionsOf({ container, number }: FrameAddress): readonly number[] | 'all' {
    const wanted = this.policy.wantedFrames(container);
    if (wanted === 'all') return wanted;
    // With no plan to go by, a reader who comes from the next frame is taken to want the rest too.
    const hasNeighbour = [number - 1, number + 1].some((other) => this.has({ container, number: other }));
    if (wanted.length === 0 && hasNeighbour) return 'all';
    const horizon = this.#bytes > this.capacityBytes * (7 / 8) ? this.#horizon : Infinity;
    return wanted.filter((other) => {
      const address = { container, number: other };
      return !this.has(address) && this.policy.nextUse(address) <= horizon;
    });
  }

  /** Returns the frames as they are kept. */
  #admitAll({ container, number: asked }: FrameAddress, read: FetchedFrames): FetchedFrames {
    // The frame that is asked for is the most recently used.
    const inOrder = [...read].sort(([first], [second]) => +(first === asked) - +(second === asked));
    const frames = new Map(inOrder.map(([number, bytes]) => [number, this.#admit({ container, number, bytes })]));
    this.#makeRoom();
    const first = inOrder[0]?.[1];
    if (first && first.length < first.buffer.byteLength) {
      const frameKeys = inOrder.map(([number]) => frameKey({ container, number }));
      this.#uncopiedReads.push({ frameKeys, bytes: first.buffer.byteLength, memory: first.buffer });
      this.#uncopiedBytes += first.buffer.byteLength;
      this.#releaseOldReads();
    }
    return frames;
  }

  #admit(frame: CachedFrame): Buffer {
    const known = this.#frames.get(frameKey(frame));
    if (known) return known.bytes;
    this.#frames.set(frameKey(frame), frame);
    this.#bytes += frame.bytes.length + FRAME_OVERHEAD_BYTES;
    return frame.bytes;
  }

  #releaseOldReads(): void {
    const reads = this.#uncopiedReads;
    for (let oldest; (oldest = reads[0]); reads.shift()) {
      const isWithinShare = this.#uncopiedBytes <= UNCOPIED_SHARE * this.capacityBytes;
      if (isWithinShare && oldest.frameKeys.some((key) => this.#frames.has(key))) return;
      this.#uncopiedBytes -= oldest.bytes;
      for (const key of oldest.frameKeys) {
        const frame = this.#frames.get(key);
        if (frame) frame.bytes = copyOf(frame.bytes);
      }
      // A reader who was promised one of its frames has used that by then.
      setImmediate(dispose, oldest.memory);
    }
  }

  #makeRoom(): void {
    const needed: { frame: CachedFrame; nextUse: number }[] = [];
    this.#horizon = Infinity;
    for (const frame of this.#frames.values()) {
      if (this.#bytes <= this.capacityBytes) return;
      const nextUse = this.policy.nextUse(frame);
      if (nextUse === Infinity) this.discard(frame);
      else needed.push({ frame, nextUse });
    }
    for (const { frame, nextUse } of needed.sort((first, second) => second.nextUse - first.nextUse)) {
      if (this.#bytes <= this.capacityBytes) return;
      this.discard(frame);
      this.#horizon = nextUse;
    }
  }
}
