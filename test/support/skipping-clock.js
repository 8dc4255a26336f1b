/** The real clock, but a test can let time pass at once. */
export class SkippingClock {
  #skippedMs;
  #timers = new Set();

  constructor(skippedMs = 0) {
    this.#skippedMs = skippedMs;
  }

  now() {
    return Date.now() + this.#skippedMs;
  }

  uptimeMs() {
    return performance.now() + this.#skippedMs;
  }

  after(delayMs, task) {
    const cancel = () => this.#timers.delete(timer) && clearTimeout(timer.handle);
    const timer = { dueMs: this.uptimeMs() + delayMs, fire: () => (cancel(), task()) };
    this.#timers.add(timer);
    this.#arm(timer);
    return cancel;
  }

  skip(durationMs) {
    this.#skippedMs += durationMs;
    for (const timer of this.#timers) this.#arm(timer);
  }

  #arm(timer) {
    clearTimeout(timer.handle);
    timer.handle = setTimeout(timer.fire, Math.max(0, timer.dueMs - this.uptimeMs()));
  }
}
