import { ignore, onAbort } from './async.js';

/** Dates, and the timers of background work. */
export interface Clock {
  /** Milliseconds since 1970. It may jump, also backwards. */
  now(): number;
  /** Milliseconds since some start. It never jumps. */
  uptimeMs(): number;
  /** Runs a task after a delay. Call the result to cancel it. */
  after(delayMs: number, task: () => void): () => void;
}

export const SYSTEM_CLOCK: Clock = {
  now: () => Date.now(),
  uptimeMs: () => performance.now(),
  after(delayMs, task) {
    const timer = setTimeout(task, delayMs);
    return () => clearTimeout(timer);
  },
};

/** Rejects as soon as the signal is aborted. */
export async function sleepOn(clock: Clock, delayMs: number, signal: AbortSignal): Promise<void> {
  let [cancel, stopListening] = [ignore, ignore];
  await new Promise<void>((resolve) => {
    cancel = clock.after(delayMs, resolve);
    stopListening = onAbort(signal, resolve);
  });
  cancel();
  stopListening();
  signal.throwIfAborted();
}
