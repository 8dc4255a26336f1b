import type { SingleBar } from 'cli-progress';
import type { ShowProgress } from '../util/progress.js';
import { formatSize } from './values.js';

/** Runs a job under a progress bar if stderr is a terminal, and silently otherwise. */
export async function withProgress<Result>(job: (show?: ShowProgress) => Promise<Result>): Promise<Result> {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return job();
  const { default: progress } = await import('cli-progress');
  const format = '{bar} {percentage}%  {done} of {whole}, {eta_formatted} left';
  const bar: SingleBar = new progress.SingleBar(
    { format, clearOnComplete: true, linewrap: true, etaBuffer: 50 },
    progress.Presets.shades_classic,
  );
  try {
    return await job((doneBytes, totalBytes) => {
      const sizes = { done: formatSize(doneBytes), whole: formatSize(totalBytes) };
      if (bar.isActive) bar.update(doneBytes, sizes);
      else bar.start(totalBytes, doneBytes, sizes);
    });
  } finally {
    bar.stop();
  }
}
