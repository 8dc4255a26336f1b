import { closeSync, linkSync, readdirSync, renameSync, rmdirSync, unlinkSync } from 'node:fs';
import { NO_NAME, type RawName } from '../support/raw-name.js';
import { pathIn } from './metadata.js';
import { enterDirectory, place, settle, spareName, type Place } from './placement.js';

/**
 * Keeps one more name of each hard-linked file in a private folder, to link the others from. The first name's own
 * folder is finished by then: it may be closed to us, or open to someone who swaps the file.
 */
export class HardLinks {
  readonly #home: Place;
  #folder: number | undefined;
  /** By link id: how many names are still to come. */
  readonly #namesLeft = new Map<number, number>();

  constructor(top: number) {
    this.#home = { directory: top, name: spareName() };
  }

  keep(id: number, count: number, first: Place): void {
    linkSync(pathIn(first.directory, first.name), this.#pathOf(id));
    this.#namesLeft.set(id, count - 1);
  }

  /** Throws if the first name could not be restored. */
  addName(id: number, where: Place): void {
    const left = this.#namesLeft.get(id);
    if (left === undefined) throw new Error('the file was not restored under its first name');
    // The last takes our name over, so that a file may have as many as the file system allows.
    if (left === 1) renameSync(this.#pathOf(id), pathIn(where.directory, where.name));
    else settle(place(where, (path) => linkSync(this.#pathOf(id), path)));
    this.#namesLeft.set(id, left - 1);
  }

  close(): void {
    if (this.#folder === undefined) return;
    for (const name of readdirSync(pathIn(this.#folder, NO_NAME))) unlinkSync(pathIn(this.#folder, name as RawName));
    closeSync(this.#folder);
    rmdirSync(pathIn(this.#home.directory, this.#home.name));
  }

  #pathOf(id: number): Buffer {
    this.#folder ??= enterDirectory(this.#home, false);
    return pathIn(this.#folder, String(id) as RawName);
  }
}
