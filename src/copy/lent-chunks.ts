import type { ContainerId } from '../container/container-id.js';
import { withFrameAddress } from '../container/container.js';
import { applyDifference, decodeDelta, type Delta } from '../container/delta.js';
import { FINGERPRINT_BYTES, fingerprintOf, fingerprintsOf, withKey, type ChunkKey } from '../container/fingerprint.js';
import { chunksAt, type StoredChunk } from '../container/frame-chunks.js';
import type { Frame, FrameAddress } from '../container/frame.js';
import type { Layouts } from '../container/layouts.js';
import { hasSlot, Usage, type Slots } from '../container/usage.js';
import { lruPolicy } from '../read/cache-policy.js';
import type { ChunkReader } from '../read/chunk-reader.js';
import { newReaders } from '../read/readers.js';
import { forEachInParallel, ignore, TimeSlice } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import { copyInto } from '../util/memory-pool.js';
import type { Borrowing } from './borrowing.js';
import { storeOf } from './lender.js';
import { LentBases } from './lent-bases.js';

const AHEAD = { bytes: 32 * MIB, containers: 8, layouts: 8 };

/** A chunk of the lender that has been checked, with its delta applied. */
export interface LentChunk extends Omit<StoredChunk, 'stored'> {
  readonly bytes: Buffer;
  /** The SHA-256 of the bytes. */
  readonly digest: string;
  readonly delta: Delta | undefined;
}

export interface LentFrame {
  readonly address: FrameAddress;
  readonly chunks: readonly LentChunk[];
}

function framesIn(slots: Slots | undefined): number[] {
  return slots?.masks.flatMap((mask, number) => (mask ? [number] : [])) ?? [];
}

/** Reads some of a lender's chunks, each container once, and checks them. */
export class LentChunks {
  readonly #wanted: Usage;
  readonly #bases = new Usage();
  readonly #key: ChunkKey;
  readonly #chunks: ChunkReader;
  readonly #layouts: Layouts;
  readonly #lentBases: LentBases;
  readonly #slice = new TimeSlice();
  /** Holds the chunks of one frame. */
  #memory = Buffer.alloc(0);

  constructor({ lender, loan, parts }: Borrowing, wanted: Usage) {
    this.#wanted = wanted;
    this.#key = loan.key;
    const wantedFrames = (container: ContainerId): number[] =>
      [wanted, this.#bases].flatMap(({ containers }) => framesIn(containers.get(container)));
    const readers = newReaders(storeOf(lender), {
      seekBytes: loan.seekBytes,
      cacheBytes: Math.max(3 * AHEAD.bytes, 4 * loan.containerBytes),
      policy: (cache) => ({ ...lruPolicy(cache), wantedFrames }),
    });
    [this.#chunks, this.#layouts] = [readers.chunks, readers.layouts];
    this.#lentBases = new LentBases(readers.chunks, parts.threads.workers);
  }

  /** For each container, its wanted bytes and its frames. The bytes of a frame are valid until the next is asked for. */
  *containers(): Generator<{ bytes: number; frames: AsyncIterable<LentFrame> }> {
    const containers = [...this.#wanted.containers];
    let [startedCount, aheadBytes] = [0, 0];
    for (const [position, [container, slots]] of containers.entries()) {
      const mayStart = (): boolean =>
        startedCount <= position || (aheadBytes < AHEAD.bytes && startedCount - position < AHEAD.containers);
      for (let next = containers[startedCount]; next && mayStart(); next = containers[++startedCount]) {
        aheadBytes += next[1].bytes;
        this.#prefetch({ container: next[0], number: defined(framesIn(next[1])[0]) });
      }
      yield { bytes: slots.bytes, frames: this.#framesOf(container, slots) };
      aheadBytes -= slots.bytes;
    }
  }

  async *#framesOf(container: ContainerId, slots: Slots): AsyncGenerator<LentFrame> {
    for (const address of framesIn(slots).map((number) => ({ container, number }))) {
      yield { address, chunks: await this.#read(address, slots) };
      await this.#slice.yieldIfSpent();
    }
  }

  /** A failure shows in its turn. */
  #prefetch(address: FrameAddress): void {
    this.#chunks.withPackedFrame(address, ignore).catch(ignore);
  }

  async #read(address: FrameAddress, slots: Slots): Promise<LentChunk[]> {
    const { chunks, spans } = await this.#chunks.withFrame(address, (frame) => this.#takeFrom(frame, address, slots));
    const digests = fingerprintsOf(this.#memory, spans, undefined);
    const bases = chunks.flatMap(({ run }) => run.delta?.base ?? []);
    for (const base of bases) this.#bases.addRun(base);
    // Without its layout, a container would be read whole for a few bases.
    const containers = new Set(bases.map(({ container }) => container));
    await forEachInParallel(containers, AHEAD.layouts, (container) => this.#layouts.load(container));
    const baseBytes = await this.#lentBases.read(bases);

    const whole: LentChunk[] = [];
    for (const [position, { run, fingerprint, stored }] of chunks.entries()) {
      this.#chunks.recycle();
      if (run.delta) {
        const [delta, base] = [decodeDelta(stored), baseBytes.get(run.delta.base)];
        const bytes = base
          ? applyDifference(delta.difference, base, delta.length)
          : defined((await this.#chunks.wholeChunks(run, 0, run.length))[0]).bytes;
        whole.push({ run, fingerprint, bytes, digest: fingerprintOf(bytes, undefined), delta });
      } else {
        const digest = digests.slice(position * FINGERPRINT_BYTES, (position + 1) * FINGERPRINT_BYTES);
        whole.push({ run, fingerprint, bytes: stored, digest, delta: undefined });
      }
    }
    if (whole.some(({ digest, fingerprint }) => withKey(digest, this.#key) !== fingerprint))
      throw withFrameAddress(new DamageError('a chunk does not match its SHA-256'), address);
    return whole;
  }

  /** Copies the wanted chunks into `#memory`. `spans` has the start and the length of each. */
  #takeFrom(frame: Frame, address: FrameAddress, slots: Slots): { chunks: StoredChunk[]; spans: Uint32Array } {
    if (this.#memory.length < frame.data.length) this.#memory = Buffer.allocUnsafeSlow(2 * frame.data.length);
    const wanted = chunksAt(frame, address).filter(({ run }) => hasSlot(slots, run));
    const spans = new Uint32Array(2 * wanted.length);
    let end = 0;
    const chunks = wanted.map(({ run, fingerprint, stored }, position) => {
      copyInto(this.#memory, end, stored);
      [spans[2 * position], spans[2 * position + 1]] = [end, stored.length];
      return { run, fingerprint, stored: this.#memory.subarray(end, (end += stored.length)) };
    });
    return { chunks, spans };
  }
}
