/** A result that is often at hand. The hot paths use it to skip a trip through the event loop. */
export type Eventually<T> = T | Promise<T>;

export function andThen<T, U>(value: Eventually<T>, next: (value: T) => Eventually<U>): Eventually<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Like `Promise.all` over `items.map(transform)`, but stays synchronous when every result is. */
export function mapEventually<T, U>(items: readonly T[], transform: (item: T) => Eventually<U>): Eventually<U[]> {
  const results: Eventually<U>[] = [];
  let waiting = false;
  for (const item of items) {
    try {
      const result = transform(item);
      waiting ||= result instanceof Promise;
      results.push(result);
    } catch (error) {
      // The promises already made need an owner, or their failures would go unhandled.
      if (waiting) void Promise.allSettled(results);
      throw error;
    }
  }
  return waiting ? Promise.all(results) : (results as U[]);
}

export function ignore(): void {}

/** Runs tasks one after another. A failed task does not hold up the next. */
export class SerialQueue {
  #last: Promise<void> = Promise.resolve();

  run<T>(task: () => Eventually<T>): Promise<T> {
    const result = this.#last.then(task);
    this.#last = result.then(ignore, ignore);
    return result;
  }

  /** Resolves when everything queued so far has ended. */
  idle(): Promise<void> {
    return this.#last;
  }
}

/** Lets any number of tasks wait for the next change of some state. */
export class Signal {
  #next: Promise<void> | undefined;
  #wake: () => void = ignore;

  next(): Promise<void> {
    this.#next ??= new Promise((resolve) => (this.#wake = resolve));
    return this.#next;
  }

  notify(): void {
    if (this.#next === undefined) return;
    this.#next = undefined;
    this.#wake();
  }
}

const TIME_SLICE_MS = 10;

/** Keeps a long job on the main thread from starving the mount. */
export class TimeSlice {
  #endsAt = performance.now() + TIME_SLICE_MS;

  async yieldIfSpent(): Promise<void> {
    if (performance.now() < this.#endsAt) return;
    await new Promise((resolve) => setImmediate(resolve));
    this.#endsAt = performance.now() + TIME_SLICE_MS;
  }
}
