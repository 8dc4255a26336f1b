import { ignore } from './async.js';
import { printable } from './raw-name.js';

export interface Log {
  /** Something routine. */
  event(message: string): void;
  /** Something that has gone wrong, and that whoever watches should see. */
  problem(message: string): void;
}

export type OnWarning = (message: string) => void;

/** For where there is no repository to keep events in. */
export function problemsTo(onWarning: OnWarning): Log {
  return { event: ignore, problem: onWarning };
}

export function printWarning(message: string): void {
  process.stderr.write(`varve: ${message.split('\n').map(printable).join('\n')}\n`);
}
