import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { isDue } from '../copy/copy-notes.js';
import type { StoreParts } from '../repository/open-store.js';
import { ignore, sharedAmongWaiters, withTimeout } from '../util/async.js';
import { describeError } from '../util/errors.js';

const RETRY_AFTER_MS = 5 * 60_000;
const FAREWELL_MS = 5000;

/** What a daemon tells the process that copies for it. That answers with a line for the log, for each event. */
export interface CopyOrder {
  readonly repository: string;
  readonly password: string | undefined;
}

export interface CopyNews {
  readonly line: string;
  readonly isFailure: boolean;
  /** The last try has met the same failure. */
  readonly isRepeat: boolean;
}

/** Keeps the automatic copies up to date. It does so in a process of its own, which a hung disk or server can take down. */
export class AutoCopier {
  readonly #parts: Pick<StoreParts, 'catalog' | 'clock' | 'copyNotes' | 'log' | 'path'>;
  readonly #password: string | undefined;
  readonly #catchUp = sharedAmongWaiters(() => this.#copyWhatIsMissing());
  #last: Promise<void> = Promise.resolve();
  #child: ChildProcess | undefined;
  #cancelTimer = ignore;
  #isStopped = false;

  constructor(parts: StoreParts, password: string | undefined) {
    this.#parts = parts;
    this.#password = password;
  }

  /** Soon, and then from time to time: the other side may be away, and a command may add a copy. */
  schedule(): void {
    if (this.#isStopped) return;
    this.#cancelTimer();
    this.#cancelTimer = this.#parts.clock.after(RETRY_AFTER_MS, () => this.schedule());
    this.#last = this.#catchUp().catch((error) =>
      this.#parts.log.event(`cannot start to copy: ${describeError(error)}`),
    );
  }

  /** What is cut off goes on at the next mount. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#cancelTimer();
    if (this.#child?.connected) this.#child.disconnect();
    const timer = setTimeout(() => this.#child?.kill('SIGKILL'), FAREWELL_MS);
    await withTimeout(this.#last, 2 * FAREWELL_MS).catch(ignore);
    clearTimeout(timer);
  }

  async #copyWhatIsMissing(): Promise<void> {
    const { catalog, copyNotes, log, path } = this.#parts;
    const notes = await copyNotes.all();
    if (this.#isStopped || !notes.some((note) => isDue(note, catalog))) return;
    const child = (this.#child = fork(new URL('../api/copy-main.js', import.meta.url), {
      execArgv: [],
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    }));
    child.on(
      'message',
      ({ line, isFailure, isRepeat }: CopyNews) => isRepeat || log[isFailure ? 'problem' : 'event'](line),
    );
    child.send({ repository: path, password: this.#password } satisfies CopyOrder, ignore);
    const [status, signal] = (await once(child, 'exit')) as [number | null, string | null];
    if (status !== 0 && !this.#isStopped)
      log.problem(`the process that copies has ended with ${signal ?? `status ${status}`}`);
  }
}
