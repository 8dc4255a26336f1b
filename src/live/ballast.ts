import { closeSync } from 'node:fs';
import { allocateUnnamed } from '../native/addon.js';

/** Room on a disk that this process keeps for itself, in files without a name, in case others fill the rest. */
export class Ballast {
  readonly #files: number[] = [];
  #isRefused = false;

  get fileCount(): number {
    return this.#files.length;
  }

  /** Returns false on a file system that cannot set the room aside. It is not asked again before a release. */
  add(folder: string, bytes: number): boolean {
    const file = this.#isRefused ? undefined : allocateUnnamed(folder, bytes);
    this.#isRefused = file === undefined;
    if (file !== undefined) this.#files.push(file);
    return file !== undefined;
  }

  shrinkTo(fileCount: number): void {
    for (const file of this.#files.splice(fileCount)) closeSync(file);
  }

  release(): void {
    this.shrinkTo(0);
    this.#isRefused = false;
  }
}
