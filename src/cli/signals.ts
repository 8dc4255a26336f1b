import { STOP_SIGNALS } from '../os/processes.js';
import { printProblems } from './output.js';

const REPEATED_SIGNAL_MS = 500;

/**
 * The first signal asks the job to stop. The process then says so, with `advice`, and dies of that signal, so that a
 * script which runs it stops too. A second signal ends it at once.
 */
export async function untilSignal<Result>(
  { name, advice }: { name: string; advice: string },
  job: (signal: AbortSignal) => Promise<Result>,
): Promise<Result | undefined> {
  const stopping = new AbortController();
  const stopListening = (): void => STOP_SIGNALS.forEach((signal) => process.off(signal, stop));
  const stop = (signal: NodeJS.Signals): void => {
    // `timeout` sends one to the process, and one to its group.
    setTimeout(stopListening, REPEATED_SIGNAL_MS).unref();
    stopping.abort(signal);
  };
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
  try {
    return await job(stopping.signal);
  } catch (error) {
    if (!stopping.signal.aborted) throw error;
    const signal = stopping.signal.reason as NodeJS.Signals;
    printProblems([`${name} was interrupted by ${signal}; ${advice}`]);
    return void process.stderr.write('', () => process.kill(process.pid, signal));
  } finally {
    stopListening();
  }
}
