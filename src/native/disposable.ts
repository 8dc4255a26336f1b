import { freeArrayBuffer } from './addon.js';

// Bytes that a store returns may be a part of something else, such as Node's pool or a cache. So only their maker can
// say that the last user may free them, which spares V8 a full collection for each 64 MiB.
const disposable = new WeakSet<ArrayBufferLike>();

/** For bytes with memory of their own, of which their maker keeps no view. */
export function markDisposable(bytes: Buffer): Buffer {
  disposable.add(bytes.buffer);
  return bytes;
}

/** Frees memory that is marked, which leaves every view of it empty. */
export function dispose(memory: ArrayBufferLike): void {
  if (disposable.delete(memory)) freeArrayBuffer(memory);
}
