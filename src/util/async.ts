/** A result that is often at hand. The hot paths use it to skip a trip through the event loop. */
export type Eventually<T> = T | Promise<T>;

export function andThen<T, U>(value: Eventually<T>, next: (value: T) => Eventually<U>): Eventually<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

export function ignore(): void {}

/** Like `Promise.all`, but even a failure comes only when all have ended. */
export async function settleAll<Tasks extends readonly unknown[] | []>(
  tasks: Tasks,
): Promise<{ -readonly [Position in keyof Tasks]: Awaited<Tasks[Position]> }> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}

/** Calls a listener once the signal is aborted, which may be at once. Call the result when that no longer matters. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener('abort', listener, { once: true });
  return () => signal?.removeEventListener('abort', listener);
}

/** The task itself goes on after an abort. */
export async function unlessAborted<T>(task: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  let stopListening = ignore;
  const aborted = new Promise<void>((resolve) => (stopListening = onAbort(signal, resolve)));
  await Promise.race([task, aborted]).finally(stopListening);
  signal?.throwIfAborted();
  return task;
}

/** The task itself goes on after its time is up. */
export function withTimeout<T>(task: Promise<T>, limitMs: number): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`no answer within ${limitMs} ms`)), limitMs);
    task.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** A batch ends with the item that brings it to `size`. Each item counts 1, or what `weightOf` says. */
export function* inBatches<T>(
  items: Iterable<T>,
  size: number,
  weightOf: (item: T) => number = () => 1,
): Generator<T[]> {
  let batch: T[] = [];
  let weight = 0;
  for (const item of items) {
    batch.push(item);
    if ((weight += weightOf(item)) < size) continue;
    yield batch;
    [batch, weight] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

export async function forEachInParallel<T>(
  items: Iterable<T>,
  limit: number,
  task: (item: T) => Promise<unknown>,
): Promise<void> {
  for (const batch of inBatches(items, limit)) await settleAll(batch.map(task));
}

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

/** Runs tasks in the order in which they come. Those that only read run beside each other. */
export class ReadWriteQueue {
  #lastWrite: Promise<unknown> = Promise.resolve();
  #all: Promise<unknown> = Promise.resolve();

  run<T>(writes: boolean, task: () => Promise<T>): Promise<T> {
    const result = (writes ? this.#all : this.#lastWrite).then(task);
    this.#all = Promise.allSettled([this.#all, result]).then(ignore);
    if (writes) this.#lastWrite = this.#all;
    return result;
  }
}

/** Each caller gets a run of the task that starts after its call. Those that wait together share one. */
export function sharedAmongWaiters(task: () => Promise<void>, queue = new SerialQueue()): () => Promise<void> {
  let next: Promise<void> | undefined;
  return () =>
    (next ??= queue.run(() => {
      next = undefined;
      return task();
    }));
}

/** The same, for a task that may run beside itself. Only those that come in one turn share a run. */
export function sharedInTurn(task: () => Promise<void>): () => Promise<void> {
  let next: Promise<void> | undefined;
  return () =>
    (next ??= new Promise((resolve) => setImmediate(resolve)).then(() => {
      next = undefined;
      return task();
    }));
}

/** Makes one call of those that come in one turn, up to `size`. `task` gives a result for each item, in order. */
export function batchedInTurn<Item, Result>(
  size: number,
  task: (items: Item[]) => Promise<readonly Result[]>,
): (item: Item) => Promise<Result> {
  let open: { items: Item[]; results: Promise<readonly Result[]> } | undefined;
  return (item) => {
    if (open === undefined || open.items.length === size) {
      const items: Item[] = [];
      const results = Promise.resolve().then(() => {
        if (open?.items === items) open = undefined;
        return task(items);
      });
      open = { items, results };
    }
    const position = open.items.push(item) - 1;
    return open.results.then((results) => results[position] as Result);
  };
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
