import { LRUCache } from 'lru-cache';
import { containerName, type ContainerId } from '../container/container-id.js';
import { splitContainer, withFrameAddress } from '../container/container.js';
import { assertFingerprints, locateRun } from '../container/frame-chunks.js';
import { decodeFrame, frameKey, type ChunkTable, type FrameAddress } from '../container/frame.js';
import { frameOf, type Run } from '../container/run.js';
import type { Keys } from '../crypto/keys.js';
import { WHOLE_CONTAINER } from '../index/damage-table.js';
import { readWhatRemains, type ObjectStore } from '../store/object-store.js';
import { andThen, TimeSlice, type Eventually } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { DamageError, describeError, isUnreadable } from '../util/errors.js';

const TABLE_CACHE_BYTES = 256 * MIB;

/** The table of each sound frame, by number. */
type SoundFrames = readonly (ChunkTable | undefined)[];

export interface CheckerParts {
  readonly store: ObjectStore;
  readonly keys: Pick<Keys, 'chunks'> | undefined;
}

/** Reads containers past every cache and checks each chunk against its SHA-256. */
export class ContainerChecker {
  bytesRead = 0;
  readonly damagedFrames = new Map<string, FrameAddress>();
  readonly #parts: CheckerParts;
  readonly #report: (problem: string) => void;
  readonly #slice = new TimeSlice();
  readonly #tables = new LRUCache<ContainerId, SoundFrames>({ maxSize: TABLE_CACHE_BYTES });

  constructor(parts: CheckerParts, report: (problem: string) => void) {
    this.#parts = parts;
    this.#report = report;
  }

  check(container: ContainerId): Eventually<SoundFrames> {
    return this.#tables.get(container) ?? this.#read(container);
  }

  /** Whether a reference leads to the chunks that it means, and they are whole. */
  isSound(run: Run): Eventually<boolean> {
    return andThen(this.check(run.container), (frames) => {
      const table = frames[frameOf(run)];
      if (table === undefined)
        this.#noteDamaged({ container: run.container, number: frames.length > 0 ? frameOf(run) : WHOLE_CONTAINER });
      try {
        return table !== undefined && locateRun(table, run) >= 0;
      } catch (error) {
        this.#reportDamage(error, run.container, frameOf(run));
        return false;
      }
    });
  }

  async #read(container: ContainerId): Promise<SoundFrames> {
    const tables: (ChunkTable | undefined)[] = [];
    let size = 100;
    for (const [number, stored] of (await this.#readFrames(container)).entries()) {
      try {
        const frame = decodeFrame(stored, { container, number });
        assertFingerprints(frame, this.#parts.keys?.chunks);
        tables[number] = { offsets: frame.offsets, fingerprints: frame.fingerprints, deltas: frame.deltas };
        size += 200 + 8 * frame.offsets.length + frame.fingerprints.length;
      } catch (error) {
        this.#reportDamage(error, container, number);
      }
      await this.#slice.yieldIfSpent();
    }
    this.#tables.set(container, tables, { size });
    return tables;
  }

  async #readFrames(container: ContainerId): Promise<readonly Buffer[]> {
    const name = containerName(container);
    try {
      const bytes = await readWhatRemains(this.#parts.store, name, (damage) =>
        this.#report(`${name}: ${damage.message}`),
      );
      if (bytes === undefined) throw new DamageError('the container is missing');
      this.bytesRead += bytes.length;
      const { frames, layout } = splitContainer(container, bytes);
      if (layout) return frames;
      this.#report(`${name}: its directory of frames is damaged`);
      // Nobody knows which frames it should have.
      this.#noteDamaged({ container, number: WHOLE_CONTAINER });
      return frames;
    } catch (error) {
      if (!isUnreadable(error)) throw error;
      this.#report(`${name}: ${describeError(error)}`);
      this.#noteDamaged({ container, number: WHOLE_CONTAINER });

      return [];
    }
  }

  #reportDamage(error: unknown, container: ContainerId, number: number): void {
    if (!(error instanceof DamageError)) throw error;
    this.#report(describeError(withFrameAddress(error, { container, number })));
    this.#noteDamaged({ container, number });
  }

  #noteDamaged(address: FrameAddress): void {
    this.damagedFrames.set(frameKey(address), address);
  }
}
