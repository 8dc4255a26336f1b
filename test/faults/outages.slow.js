import { IngestThreads } from '../../dist/dedup/worker-pool.js';
import { sumOf } from '../../dist/util/bytes.js';
import { propertyOptions } from '../support/data.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';
import { LAYOUTS } from './contents.js';
import { JOBS, Outages } from './outages.js';

for (const [name, layout] of Object.entries(LAYOUTS)) {
  test(`${name}: no snapshot is lost when the store goes away, comes back empty, or fails a call`, async (t) => {
    const { seed, numRuns } = propertyOptions(1);
    const threads = new IngestThreads();
    t.teardown(() => threads.close());
    t.timeout(numRuns * 3_600_000);
    // A long run has every fault at every step.
    const every = process.env.RUNS ? 1 : 5 + 20 * layout.disks;
    for (let run = 0; run < numRuns; run++) {
      const outages = new Outages({ ...layout, seed: `${seed} ${run}`, threads, every });
      await outages.run(await scratchFolder(t));
      t.log(`${sumOf(Object.values(outages.seen), Number)} faults: ${JSON.stringify(outages.seen)}`);
      t.true(JOBS.every((job) => Object.keys(outages.seen).some((kind) => kind.startsWith(job))));
    }
  });
}
