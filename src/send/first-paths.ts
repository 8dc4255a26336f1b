import type { FileStatus } from '../native/files.js';
import { ByteReader, ByteWriter, MIB } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import { NO_NAME, type RawName } from '../util/raw-name.js';

const BLOCK_BYTES = MIB;
/** A Map holds at most twice as many. */
const FILES_PER_MAP = 2 ** 23;

/**
 * Where each file with several names was first met. In the folders of a tool like rsnapshot that is every file, so the
 * paths lie in blocks of bytes. If a number has gone to another file meanwhile, the receiver notices.
 */
export class FirstPaths {
  /** By device: from an inode's number to where its path starts. */
  readonly #starts = new Map<number, Map<number, number>[]>();
  readonly #blocks = [new ByteWriter()];

  /** Returns the file's first path, or nothing if this is the first. */
  note({ device, ino }: FileStatus, path: RawName): RawName {
    const maps = this.#starts.get(device) ?? [];
    const start = maps.find((map) => map.has(ino))?.get(ino);
    if (start !== undefined) {
      const reader = new ByteReader(defined(this.#blocks[Math.floor(start / BLOCK_BYTES)]).finish());
      reader.seek(start % BLOCK_BYTES);
      return reader.name();
    }
    if ((maps.at(-1)?.size ?? FILES_PER_MAP) === FILES_PER_MAP)
      this.#starts.set(device, [...maps, new Map<number, number>()]);
    if (defined(this.#blocks.at(-1)).length + 2 * path.length >= BLOCK_BYTES)
      this.#blocks.push(new ByteWriter(BLOCK_BYTES));
    const block = defined(this.#blocks.at(-1));
    defined(this.#starts.get(device)?.at(-1)).set(ino, (this.#blocks.length - 1) * BLOCK_BYTES + block.length);
    block.name(path);
    return NO_NAME;
  }
}
