import { closeSync } from 'node:fs';
import { allocateUnnamed } from '../native/addon.js';

/** Room on a disk that this process keeps for itself, in a file without a name, in case others fill the rest. */
export class Ballast {
  #file: number | undefined;
  #isUnsupported = false;
  bytes = 0;

  /** Does nothing on a file system that cannot set room aside. */
  take(folder: string, bytes: number): void {
    if (this.#file !== undefined || this.#isUnsupported) return;
    this.#file = allocateUnnamed(folder, bytes);
    this.#isUnsupported = this.#file === undefined;
    this.bytes = this.#file === undefined ? 0 : bytes;
  }

  release(): void {
    const file = this.#file;
    [this.#file, this.bytes, this.#isUnsupported] = [undefined, 0, false];
    if (file !== undefined) closeSync(file);
  }
}
