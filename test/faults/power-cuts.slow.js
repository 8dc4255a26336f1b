import { IngestThreads } from '../../dist/dedup/worker-pool.js';
import { propertyOptions } from '../support/data.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';
import { LAYOUTS } from './contents.js';
import { History } from './power-cuts.js';

for (const [name, layout] of Object.entries(LAYOUTS)) {
  test(`${name}: no power cut, failed write or torn write loses a snapshot`, async (t) => {
    const { seed, numRuns } = propertyOptions(4);
    const threads = new IngestThreads();
    t.teardown(() => threads.close());
    t.timeout(numRuns * 60_000);
    // A long run cuts before every write.
    const cutEvery = process.env.RUNS ? 1 : 4 + 3 * layout.disks;
    const seen = {};
    for (let run = 0; run < numRuns; run++) {
      const history = new History({
        ...layout,
        seed: `${seed} ${run}`,
        threads,
        cutEvery,
        errorOdds: run % 2 === 0 ? 0 : 0.015,
      });
      await history.run(await scratchFolder(t));
      for (const [what, count] of Object.entries(history.seen)) seen[what] = (seen[what] ?? 0) + count;
    }
    t.log(`${seen.commit + seen.forget + seen.collect + seen.repair} power cuts: ${JSON.stringify(seen)}`);
    t.true(['commit', 'forget', 'collect'].every((what) => seen[what] > 0));
  });
}
