import { appendFileSync, renameSync, statSync } from 'node:fs';
import { MIB } from './bytes.js';

const MAX_LOG_BYTES = 4 * MIB;

let logFile: string | undefined;

/** From now on, events are also appended to `path`. */
export function logToFile(path: string): void {
  logFile = path;
}

/** Records a routine event. */
export function logEvent(message: string): void {
  if (logFile === undefined) return;
  try {
    const size = statSync(logFile, { throwIfNoEntry: false })?.size ?? 0;
    if (size > MAX_LOG_BYTES) renameSync(logFile, `${logFile}.1`);
    appendFileSync(logFile, `${new Date().toISOString()} ${message}\n`, { mode: 0o600 });
  } catch {
    // A full or read-only disk must not take the volume down with the log.
  }
}

/** Records something that went wrong, and shows it to whoever watches stderr. */
export function logProblem(message: string): void {
  logEvent(message);
  process.stderr.write(`varve: ${message}\n`);
}
