import type { SingleBar } from 'cli-progress';
import ms from 'ms';
import type { ShowProgress } from '../util/progress.js';
import { formatSize } from '../util/wording.js';

/** The rate is that of about the last ten seconds. */
const SAMPLES = { everyMs: 500, count: 20 };

let shownBar: SingleBar | undefined;

function rateMeter(): (doneBytes: number) => number {
  const samples: { atMs: number; doneBytes: number }[] = [];
  return (doneBytes) => {
    const atMs = performance.now();
    if (doneBytes < (samples.at(-1)?.doneBytes ?? 0)) samples.length = 0;
    if (atMs - (samples.at(-1)?.atMs ?? -Infinity) >= SAMPLES.everyMs) samples.push({ atMs, doneBytes });
    const [oldest = { atMs, doneBytes }] = samples.length > SAMPLES.count ? samples.splice(0, 1) : samples;
    return atMs > oldest.atMs ? Math.round((1000 * (doneBytes - oldest.doneBytes)) / (atMs - oldest.atMs)) : 0;
  };
}

/** A total below what is done is not known. */
function describe(doneBytes: number, totalBytes: number, rate: number): string {
  const speed = rate > 0 ? [`${formatSize(rate)}/s`] : [];
  if (totalBytes < doneBytes) return [formatSize(doneBytes), ...speed].join(', ');
  const left = rate > 0 ? [`${ms(1000 * Math.max(1, Math.round((totalBytes - doneBytes) / rate)))} left`] : [];
  const amount = `${formatSize(doneBytes)} of ${formatSize(totalBytes)}`;
  return `${Math.floor((100 * doneBytes) / Math.max(1, totalBytes))}%  ${[amount, ...speed, ...left].join(', ')}`;
}

/** Call it before printing under a bar, which then comes back on the next line. */
export function clearProgress(): void {
  if (shownBar?.isActive) process.stderr.write('\r\x1b[K');
}

/** Runs a job under a progress bar if stderr is a terminal, and silently otherwise. */
export async function withProgress<Result>(job: (show?: ShowProgress) => Promise<Result>): Promise<Result> {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return job();
  const { default: progress } = await import('cli-progress');
  const bar: SingleBar = new progress.SingleBar(
    { format: '{bar} {text}', barsize: 24, clearOnComplete: true, linewrap: true },
    progress.Presets.shades_classic,
  );
  shownBar = bar;
  const rateAt = rateMeter();
  try {
    return await job((doneBytes, totalBytes) => {
      const text = describe(doneBytes, totalBytes, rateAt(doneBytes));
      const [value, total] = totalBytes < doneBytes ? [0, 1] : [doneBytes, Math.max(1, totalBytes)];
      if (!bar.isActive) return bar.start(total, value, { text });
      bar.setTotal(total);
      bar.update(value, { text });
    });
  } finally {
    bar.stop();
  }
}
