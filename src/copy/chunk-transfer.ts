import { makeRoom } from '../backup/fill.js';
import { isOrdinary } from '../container/container-id.js';
import { withFrameAddress } from '../container/container.js';
import { decodeDelta, type Delta } from '../container/delta.js';
import { FINGERPRINT_BYTES, fingerprintsOf, withKey } from '../container/fingerprint.js';
import { chunksAt, type StoredChunk } from '../container/frame-chunks.js';
import { addressOf, type FrameAddress } from '../container/frame.js';
import { storedLength } from '../container/run.js';
import { hasSlot, type Slots, type Usage } from '../container/usage.js';
import type { ChunkWriter } from '../dedup/chunk-writer.js';
import { lruPolicy } from '../read/cache-policy.js';
import type { ChunkReader } from '../read/chunk-reader.js';
import { newReaders } from '../read/readers.js';
import { forEachInParallel, ignore, TimeSlice } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { DamageError, defined, UserError } from '../util/errors.js';
import type { Borrowing } from './borrowing.js';
import { storeOf } from './lender.js';

/** In the place of a live folder's number. Only one transfer runs at a time. */
export const COPIED_DATASET = -1;

const AHEAD = { bytes: 32 * MIB, containers: 8 };
const BASES_TOGETHER = 8;
/** About the most that is sent again after a kill. */
const CHECKPOINT_AFTER_BYTES = 32 * MIB;

/** A chunk of the lender, with its delta applied. */
interface Whole extends Omit<StoredChunk, 'stored'> {
  readonly bytes: Buffer;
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
  readonly #writer: ChunkWriter;
  readonly #wanted: Usage;
  readonly #chunks: ChunkReader;
  readonly #slice = new TimeSlice();

  constructor(borrowing: Borrowing, writer: ChunkWriter, wanted: Usage) {
    const { lender, loan, parts } = borrowing;
    this.#borrowing = borrowing;
    this.#writer = writer;
    this.#wanted = wanted;
    this.#chunks = newReaders(storeOf(lender), {
      seekBytes: loan.seekBytes,
      cacheBytes: Math.max(3 * AHEAD.bytes, 4 * parts.config.containerBytes),
      policy: (cache) => ({ ...lruPolicy(cache), wantedFrames: (own) => framesIn(wanted.containers.get(own)) }),
    }).chunks;
  }

  /** `onProgress` hears of the bytes of each container that is done. */
  async run(onProgress: (bytes: number) => void): Promise<void> {
    const { parts, signal } = this.#borrowing;
    const containers = [...this.#wanted.containers];
    let [startedCount, aheadBytes, savedBytes] = [0, 0, 0];
    for (const [position, [container, slots]] of containers.entries()) {
      const mayStart = (): boolean =>
        startedCount <= position || (aheadBytes < AHEAD.bytes && startedCount - position < AHEAD.containers);
      for (let next = containers[startedCount]; next && mayStart(); next = containers[++startedCount]) {
        aheadBytes += next[1].bytes;
        // A failure shows in its turn.
        this.#fetch({ container: next[0], number: defined(framesIn(next[1])[0]) }).catch(ignore);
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
      if (this.newBytes - savedBytes < CHECKPOINT_AFTER_BYTES) continue;
      savedBytes = this.newBytes;
      await parts.checkpointer.sync();
    }
  }

  async #fetch(address: FrameAddress): Promise<void> {
    await this.#chunks.packedFrame(address);
  }

  async #read(address: FrameAddress, slots: Slots): Promise<Whole[]> {
    const { stored, chunks } = await this.#chunks.withFrame(address, (frame) => {
      const own = chunksAt(frame, address).filter(({ run }) => hasSlot(slots, run));
      return { chunks: own, stored: Buffer.concat(own.map((chunk) => chunk.stored)) };
    });
    const bases = new Map(chunks.flatMap(({ run }) => (run.delta ? [[run.delta.base.container, run.delta.base]] : [])));
    await forEachInParallel(bases.values(), BASES_TOGETHER, (base) => this.#fetch(addressOf(base)));
    const whole: Whole[] = [];
    let end = 0;
    for (const { run, fingerprint } of chunks) {
      const own = stored.subarray(end, (end += storedLength(run)));
      const bytes = run.delta ? defined((await this.#chunks.wholeChunks(run, 0, run.length))[0]).bytes : own;
      whole.push({ run, fingerprint, bytes, delta: run.delta && decodeDelta(own) });
    }
    return whole;
  }

  /** The fingerprints that the chunks have here. One hash of each also checks it against the lender's. */
  #fingerprintsOf(address: FrameAddress, chunks: readonly Whole[]): string[] {
    const spans = new Uint32Array(2 * chunks.length);
    let end = 0;
    for (const [position, { bytes }] of chunks.entries()) {
      spans.set([end, bytes.length], 2 * position);
      end += bytes.length;
    }
    const digests = fingerprintsOf(Buffer.concat(chunks.map(({ bytes }) => bytes)), spans, undefined);
    return chunks.map(({ fingerprint }, position) => {
      const digest = digests.slice(position * FINGERPRINT_BYTES, (position + 1) * FINGERPRINT_BYTES);
      if (withKey(digest, this.#borrowing.loan.key) !== fingerprint)
        throw withFrameAddress(new DamageError('a chunk does not match its SHA-256'), address);
      return withKey(digest, this.#writer.parts.key);
    });
  }

  async #store(address: FrameAddress, chunks: readonly Whole[]): Promise<void> {
    const [writer, { book, parts }] = [this.#writer, this.#borrowing];
    const fingerprints = this.#fingerprintsOf(address, chunks);
    const keys = fingerprints.map((fingerprint) => writer.keyOf(COPIED_DATASET, fingerprint));
    const found = await writer.parts.chunks.findMany(keys);
    await parts.packer.waitForRoom();
    const copied = chunks.map(({ run, bytes, delta }, position) => {
      const fingerprint = defined(fingerprints[position]);
      const known =
        writer.reuse(found[position], bytes.length, fingerprint) ??
        writer.reuse(writer.parts.chunks.findRecent(defined(keys[position])), bytes.length, fingerprint);
      if (known === undefined)
        this.newBytes += storedLength(
          writer.storeData(COPIED_DATASET, bytes, fingerprint, delta && this.#rebased(delta)),
        );
      return { run, fingerprint };
    });
    book.noteChunks(address, copied);
    parts.checkpointer.schedule();
  }

  /** A difference depends only on the bytes of its base. So a delta stays one, if that is stored whole here too. */
  #rebased(delta: Delta): Delta | undefined {
    const [writer, { book, parts }] = [this.#writer, this.#borrowing];
    const [copied] = (parts.config.delta !== 'off' && book.chunksOf(delta.base)) || [];
    const entry = copied && writer.parts.chunks.find('data', writer.keyOf(COPIED_DATASET, copied.fingerprint));
    const base = copied && writer.reuse(entry, copied.length, copied.fingerprint);
    return base && !base.delta && isOrdinary(base.container) && parts.hosts.owns(base.container)
      ? { ...delta, base }
      : undefined;
  }
}
