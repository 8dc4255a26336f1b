import { joinCores, splitCores } from '../../native/cores.js';

const PERIOD_MS = 100;
/** Fewer in a period are not what a copy waits for. */
const MIN_CHANGES = 200;
/** Then the scheduler gets a period in which to move the main thread, as another program may have taken its core. */
const MAX_SPLIT_PERIODS = 30;

/**
 * A copy of small files takes turns with the main thread, and so does best on one core with it, where no reply has to
 * wake another. On two cores the scheduler keeps parting them, and puts the daemon's other threads in between. So
 * while such a copy runs, this gives the main thread one core and the other threads the second.
 */
export class CoreSplit {
  #timer: NodeJS.Timeout | undefined;
  #changes = 0;
  #splitPeriods = 0;

  /** For a change of names or attributes. */
  noteChange(): void {
    this.#changes++;
    this.#timer ??= setInterval(() => this.#endPeriod(), PERIOD_MS).unref();
  }

  /** A writer has to wait for the other threads, so they get both cores for the rest of the period. */
  noteWait(): void {
    this.#join();
  }

  stop(): void {
    this.#join();
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #endPeriod(): void {
    if (this.#changes >= MIN_CHANGES && this.#splitPeriods < MAX_SPLIT_PERIODS) {
      this.#splitPeriods++;
      splitCores();
    } else {
      this.#join();
    }
    if (this.#changes === 0 && this.#splitPeriods === 0) this.stop();
    this.#changes = 0;
  }

  #join(): void {
    if (this.#splitPeriods > 0 && joinCores()) this.#splitPeriods = 0;
  }
}
