import { closeSync, linkSync, readdirSync, renameSync, rmdirSync, unlinkSync } from 'node:fs';
import { errorCode } from '../util/errors.js';
import { NO_NAME, type RawName } from '../util/raw-name.js';
import { pathIn } from './metadata.js';
import { enterDirectory, place, settle, spareName, type Place } from './placement.js';

/**
 * Keeps one more name of each hard-linked file in a private folder, to link the others from. The first name's own
 * folder is finished by then: it may be closed to us, or open to someone who swaps the file.
 */
export class HardLinks {
  readonly #home: Place;
  #folder: number | undefined;
  readonly #kept = new Set<number>();

  constructor(top: number) {
    this.#home = { directory: top, name: spareName(), mayReplace: false, isInOthersFolder: true };
  }

  keep(id: number, first: Place): void {
    linkSync(pathIn(first.directory, first.name), this.#pathOf(id));
    this.#kept.add(id);
  }

  /** Throws if the first name could not be restored. */
  addName(id: number, where: Place): void {
    if (!this.#kept.has(id)) throw new Error('the file was not restored under its first name');
    settle(
      place(where, (path) => {
        try {
          linkSync(this.#pathOf(id), path);
        } catch (error) {
          // Ours is the one name too many.
          if (errorCode(error) !== 'EMLINK') throw error;
          renameSync(this.#pathOf(id), path);
        }
      }),
    );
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
