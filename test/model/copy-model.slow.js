import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { lenderOf } from '../../dist/api/lending.js';
import { verify } from '../../dist/check/verify.js';
import { startBorrowing } from '../../dist/copy/borrowing.js';
import { takeCopy } from '../../dist/copy/take-copy.js';
import { initRepository } from '../../dist/repository/init.js';
import { openEngine } from '../../dist/repository/open-engine.js';
import { ignore } from '../../dist/util/async.js';
import { contentsOf, PATHS, readFiles } from '../faults/contents.js';
import { encryptCheaply } from '../support/cheap-key.js';
import { KIB, propertyOptions, seededRandom } from '../support/data.js';
import { QUIET_LOG, surroundings } from '../support/surroundings.js';
import { test } from '../support/test.js';
import { threadsForFile } from '../support/threads.js';
import { scratchFolder } from '../support/volume.js';
import { Datasets } from './datasets.js';

const threads = threadsForFile();

for (const init of [{}, { dedupScope: 'dataset', dedup: 'deferred' }]) {
  test(`a copy is whole, whatever either side forgets and frees between stopped copies ${JSON.stringify(init)}`, async (t) => {
    const { seed, numRuns } = propertyOptions(4);
    const seen = { copied: 0, stopped: 0, freedBytes: 0, rewrittenBytes: 0 };
    for (let run = 0; run < numRuns; run++) {
      const random = seededRandom(`${seed} ${run}`);
      const upTo = (count) => Math.floor(random() * count);
      const work = await scratchFolder(t);
      const from = await Datasets.create(join(work, 'from'), seen, { containerBytes: 16 * KIB }, threads);
      await initRepository(join(work, 'to'), { containerBytes: 16 * KIB, ...init }, QUIET_LOG);
      await encryptCheaply(join(work, 'to'), 'x');
      const open = () => openEngine(join(work, 'to'), surroundings({ ...threads, password: async () => 'x' }));
      let to = await open();
      const wanted = new Map();

      const copy = async () => {
        const all = from.parts.catalog.histories.all();
        const lender = lenderOf({ ...from.parts, hold: async () => ignore }, all, {});
        const stopping = new AbortController();
        let readsLeft = upTo(3) === 0 ? upTo(6) : Infinity;
        const read = (...args) => (readsLeft-- === 0 && stopping.abort(new Error('stopped')), lender.read(...args));
        const request = { positions: [...all.keys()].filter(() => upTo(4) > 0), areNamed: upTo(3) === 0 };
        const borrowing = await startBorrowing(to.parts, { ...lender, read }, stopping.signal);
        const report = await takeCopy(borrowing, request, () => seen.copied++).catch((error) => {
          t.is(error.message, 'stopped');
          seen.stopped++;
        });
        t.false(report?.snapshots.some(({ status }) => status === 'damaged') ?? false);
      };
      const backUp = async () => {
        const set = ['a', 'b'][upTo(2)];
        await from.write(set, PATHS[upTo(4)], contentsOf(upTo(4), upTo(3)));
        if (upTo(4) === 0) from.remove(set, PATHS[upTo(4)]);
        wanted.set((await from.commit(set)).sequence, from.filesOf(set));
      };
      const forgetThere = () =>
        to.parts.reclaimer.forget(() => to.parts.catalog.histories.all().filter(() => upTo(2) === 0));
      const crash = () =>
        to
          .discard()
          .then(() => to.store.close())
          .then(async () => (to = await open()));
      const actions = [
        backUp,
        backUp,
        copy,
        copy,
        forgetThere,
        () => to.parts.reclaimer.collect(),
        () => from.forget(upTo(9)),
        crash,
      ];
      for (let step = 0; step < 60; step++) {
        await actions[upTo(actions.length)]();
        if (step % 10 < 9) continue;
        t.like(await verify(to.parts), { ok: true });
        for (const { record } of to.parts.catalog.histories.all())
          t.true(isDeepStrictEqual(await readFiles(to.parts, record.root.body), wanted.get(record.origin.sequence)));
      }
      await Promise.all([from.close(), to.close()]);
    }
    t.log(seen);
    t.true(seen.copied > 0 && seen.stopped > 0);
  });
}
