import { Summaries } from '../../dist/gc/summaries.js';
import { BufferedIndex } from '../../dist/index/buffered-index.js';
import { EMPTY_DATABASE } from '../../dist/index/database.js';
import { ReferenceWalk } from '../../dist/snapshot/reference-walk.js';
import { test } from '../support/test.js';

/** Stands for a tree that refers to 1,000 chunks in each container of a range. */
const treeOf = (first, count) => ({ top: { container: first, slot: count, check: 0 } });
class FakeWalk extends ReferenceWalk {
  async all([{ top }], visit) {
    for (let container = top.container; container < top.container + top.slot; container++)
      visit({ container, slot: 0, count: 1000, length: 1000 });
  }
}

function shareFound(filter, first, count) {
  let found = 0;
  for (let container = first; container < first + count; container++) {
    for (let slot = 0; slot < 1000; slot++) found += Number(filter.mayHave({ container, slot }));
  }
  return found / (1000 * count);
}

for (const [history, trees, containers] of [
  ['has grown tenfold', [2, 3, 5, 10, 20].map((count) => treeOf(0, count)), 20],
  ['is replaced in each backup', Array.from({ length: 12 }, (_, backup) => treeOf(3 * backup, 3)), 36],
]) {
  test(`merged summaries miss no chunk and err for 1% at most, when the dataset ${history}`, async (t) => {
    const summaries = new Summaries(new BufferedIndex(EMPTY_DATABASE), new FakeWalk());
    for (const tree of trees) await summaries.manifest(tree);
    const filter = await summaries.mergedFilter(trees);
    t.is(shareFound(filter, 0, containers), 1);
    t.true(shareFound(filter, 1000, 100) <= 0.011);
  });
}
