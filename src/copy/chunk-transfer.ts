import { makeRoom } from '../backup/fill.js';
import { isOrdinary, type ContainerId } from '../container/container-id.js';
import { withFrameAddress } from '../container/container.js';
import { decodeDelta, type Delta } from '../container/delta.js';
import { FINGERPRINT_BYTES, fingerprintOf, fingerprintsOf, withKey } from '../container/fingerprint.js';
import { chunksAt, type StoredChunk } from '../container/frame-chunks.js';
import { addressOf, type Frame, type FrameAddress } from '../container/frame.js';
import type { Layouts } from '../container/layouts.js';
import { storedLength, type Run } from '../container/run.js';
import { hasSlot, Usage, type Slots } from '../container/usage.js';

import { lruPolicy } from '../read/cache-policy.js';
import type { ChunkReader } from '../read/chunk-reader.js';
import { newReaders } from '../read/readers.js';
import { forEachInParallel, ignore, TimeSlice } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { DamageError, defined, UserError } from '../util/errors.js';
import { copyInto } from '../util/memory-pool.js';
import type { Borrowing } from './borrowing.js';
import { COPIED_DATASET, type CopyScope } from './copy-scope.js';
import { storeOf } from './lender.js';

const AHEAD = { bytes: 32 * MIB, containers: 8 };
const BASES_AHEAD = 8;
/** About the most that is sent again after a kill. */
const CHECKPOINT_AFTER_BYTES = 32 * MIB;

/** A chunk of the lender, with its delta applied. */
interface Whole extends Omit<StoredChunk, 'stored'> {
  readonly bytes: Buffer;
  /** The SHA-256 of the bytes. */
  readonly digest: string;
  readonly delta: Delta | undefined;
}

function framesIn(slots: Slots | undefined): number[] {
  return slots?.masks.flatMap((mask, number) => (mask ? [number] : [])) ?? [];
}

/** Reads chunks from a lender, each container once, checks them, and stores those that are new here. */
export class ChunkTransfer {
  /** What it has added to the repository, before compression. */
  newBytes = 0;
  readonly #borrowing: Borrowing;
  readonly #target: CopyScope;
  readonly #wanted: Usage;
  readonly #chunks: ChunkReader;
  readonly #layouts: Layouts;
  readonly #bases = new Usage();
  readonly #slice = new TimeSlice();
  /** Holds the chunks of one frame until they are stored. */
  #memory = Buffer.alloc(0);

  constructor(borrowing: Borrowing, target: CopyScope, wanted: Usage) {
    const { lender, loan, parts } = borrowing;
    this.#borrowing = borrowing;
    this.#target = target;
    this.#wanted = wanted;
    const wantedFrames = (container: ContainerId): number[] =>
      [wanted, this.#bases].flatMap(({ containers }) => framesIn(containers.get(container)));
    const readers = newReaders(storeOf(lender), {
      seekBytes: loan.seekBytes,
      cacheBytes: Math.max(3 * AHEAD.bytes, 4 * parts.config.containerBytes),
      policy: (cache) => ({ ...lruPolicy(cache), wantedFrames }),
    });
    [this.#chunks, this.#layouts] = [readers.chunks, readers.layouts];
  }

  /** `onProgress` hears of the bytes of each container that is done. */
  async run(onProgress: (bytes: number) => void): Promise<void> {
    const { parts, signal } = this.#borrowing;
    const containers = [...this.#wanted.containers];
    let [startedCount, aheadBytes, unsavedBytes] = [0, 0, 0];
    for (const [position, [container, slots]] of containers.entries()) {
      const mayStart = (): boolean =>
        startedCount <= position || (aheadBytes < AHEAD.bytes && startedCount - position < AHEAD.containers);
      for (let next = containers[startedCount]; next && mayStart(); next = containers[++startedCount]) {
        aheadBytes += next[1].bytes;
        this.#prefetch({ container: next[0], number: defined(framesIn(next[1])[0]) });
      }
      if (!parts.gate.hasRoomFor(slots.bytes))
        throw new UserError('NO_SPACE', 'the disk that is copied to is full', 'free some room, and run this again');
      for (const number of framesIn(slots)) {
        signal?.throwIfAborted();
        await this.#store({ container, number }, await this.#read({ container, number }, slots));
        await this.#slice.yieldIfSpent();
      }
      aheadBytes -= slots.bytes;
      onProgress(slots.bytes);
      await makeRoom(parts);
      if ((unsavedBytes += Math.min(slots.bytes, parts.config.containerBytes)) < CHECKPOINT_AFTER_BYTES) continue;
      unsavedBytes = 0;
      await parts.checkpointer.sync();
    }
  }

  /** A failure shows in its turn. */
  #prefetch(address: FrameAddress): void {
    this.#chunks.packedFrame(address).catch(ignore);
  }

  async #read(address: FrameAddress, slots: Slots): Promise<Whole[]> {
    const { chunks, spans } = await this.#chunks.withFrame(address, (frame) => this.#takeFrom(frame, address, slots));
    const digests = fingerprintsOf(this.#memory, spans, undefined);
    const bases = chunks.flatMap(({ run }) => run.delta?.base ?? []);
    for (const base of bases) this.#bases.addRun(base);
    // Without its layout, a container would be read whole for a few bases.
    const containers = new Set(bases.map(({ container }) => container));
    await forEachInParallel(containers, BASES_AHEAD, (container) => this.#layouts.load(container));
    const upcoming = bases.values();
    const prefetchBase = (base: Run | undefined = upcoming.next().value): void =>
      base && this.#prefetch(addressOf(base));
    for (let count = 0; count < BASES_AHEAD; count++) prefetchBase();

    const whole: Whole[] = [];
    for (const [position, { run, fingerprint, stored }] of chunks.entries()) {
      this.#chunks.recycle();
      if (run.delta) {
        prefetchBase();
        const { bytes } = defined((await this.#chunks.wholeChunks(run, 0, run.length))[0]);
        whole.push({ run, fingerprint, bytes, digest: fingerprintOf(bytes, undefined), delta: decodeDelta(stored) });
      } else {
        const digest = digests.slice(position * FINGERPRINT_BYTES, (position + 1) * FINGERPRINT_BYTES);
        whole.push({ run, fingerprint, bytes: stored, digest, delta: undefined });
      }
    }
    return whole;
  }

  /** Copies the wanted chunks into this transfer's memory. `spans` has the start and the length of each. */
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

  async #store(address: FrameAddress, chunks: readonly Whole[]): Promise<void> {
    const [{ scope, writer }, { book, loan, parts }] = [this.#target, this.#borrowing];
    if (chunks.some(({ digest, fingerprint }) => withKey(digest, loan.key) !== fingerprint))
      throw withFrameAddress(new DamageError('a chunk does not match its SHA-256'), address);
    const fingerprints = chunks.map(({ digest }) => withKey(digest, writer.parts.key));
    const keys = fingerprints.map((fingerprint) => this.#target.keyOf(fingerprint));
    const found = await writer.parts.chunks.findMany(keys);
    await parts.packer.waitForRoom();
    const copies = chunks.map(({ run: theirs, bytes, delta }, position) => {
      const fingerprint = defined(fingerprints[position]);
      let own =
        writer.reuse(found[position], bytes.length, fingerprint) ??
        writer.reuse(writer.parts.chunks.findRecent(defined(keys[position])), bytes.length, fingerprint);
      if (own === undefined) {
        own = writer.storeData(COPIED_DATASET, bytes, fingerprint, delta && this.#rebased(delta));
        this.newBytes += storedLength(own);
      }
      return { theirs, own, fingerprint };
    });
    book.noteChunks(address, scope, copies);
    parts.checkpointer.schedule();
  }

  /** A difference depends only on the bytes of its base. So a delta stays one, if that is stored whole here too. */
  #rebased(delta: Delta): Delta | undefined {
    const { parts } = this.#borrowing;
    const [copied] = (parts.config.delta !== 'off' && this.#target.chunksOf(delta.base)) || [];
    const base = copied && this.#target.find(copied);
    return base && !base.delta && isOrdinary(base.container) && parts.hosts.owns(base.container)
      ? { ...delta, base }
      : undefined;
  }
}
