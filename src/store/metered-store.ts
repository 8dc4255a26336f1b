import type { ByteRange, ObjectStore } from './object-store.js';
import { StoreWrapper } from './store-wrapper.js';

/** Counts the reads that pass through to another store. */
export class MeteredStore extends StoreWrapper {
  reads = 0;
  bytesRead = 0;

  get unmetered(): ObjectStore {
    return this.inner;
  }

  override async read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    const bytes = await this.inner.read(name, range);
    if (bytes) this.reads++;
    this.bytesRead += bytes?.length ?? 0;
    return bytes;
  }
}
