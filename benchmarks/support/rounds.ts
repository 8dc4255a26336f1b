import { inScratchFolder } from './commands.js';
import { readAll, type Times, type Trial } from './varve-times.js';

export const ROUNDS = 2;

export type Contender = (work: string, trial: Trial) => Promise<Times>;

/** The contenders take turns, each with a warm source. Gives each one's best seconds for each task, and the peak of all. */
export async function bestOfRounds(
  trial: Trial,
  contenders: readonly Contender[],
): Promise<{ best: Times[]; peakMib: number }> {
  const entrants: { time: Contender; best: Times }[] = contenders.map((time) => ({ time, best: {} }));
  let peakMib = 0;
  for (let round = 0; round < ROUNDS; round++) {
    for (const { time, best } of entrants) {
      await readAll(trial.source);
      const times = await inScratchFolder((work) => time(work, trial));
      for (const task of trial.tasks) best[task] = Math.min(best[task] ?? Infinity, times[task] ?? NaN);
      peakMib = Math.max(peakMib, times.peakMib ?? 0);
    }
  }
  return { best: entrants.map(({ best }) => best), peakMib };
}
