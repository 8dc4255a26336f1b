import createMatcher, { type Ignore } from 'ignore';
import { nameToText, type RawName } from '../util/raw-name.js';

const OPTIONS = { ignoreCase: false, allowRelativePaths: true };
/** The library remembers every path that it is asked about. */
const PATHS_PER_MATCHER = 10_000;

/** Patterns in gitignore's syntax, for paths from the top of a source. Either Unicode form of a name matches. */
export class Excludes {
  #matcher: Ignore | undefined;
  #askedCount = 0;

  constructor(patterns: readonly string[]) {
    if (patterns.length > 0) this.#matcher = createMatcher(OPTIONS).add(patterns.map((line) => line.normalize('NFC')));
  }

  has(path: RawName, isFolder: boolean): boolean {
    if (this.#matcher === undefined) return false;
    if (++this.#askedCount % PATHS_PER_MATCHER === 0) this.#matcher = createMatcher(OPTIONS).add(this.#matcher);
    return this.#matcher.ignores(nameToText(path).normalize('NFC') + (isFolder ? '/' : ''));
  }
}
