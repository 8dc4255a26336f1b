import { REWRITE_POLICIES } from '../../dist/backup/rewrite/policies.js';
import { Usage } from '../../dist/container/usage.js';
import { test } from '../support/test.js';

const CHUNK = 1000;
const FRAME = 25 * CHUNK;
const CONTAINER = 4 * FRAME;
const LAYOUT = [0, 1, 2, 3].map((number) => ({ offset: number * FRAME, storedBytes: FRAME, rawBytes: FRAME }));

/** References to the first `count` chunks of a container of 100. */
function chunksOf(container, count) {
  const slotOf = (index) => Math.floor(index / 25) * 1024 + (index % 25);
  return Array.from({ length: count }, (_, index) => ({
    run: { container, slot: slotOf(index), count: 1, length: CHUNK },
    skip: 0,
    length: CHUNK,
  }));
}

const wholeContainers = (first, count) =>
  Array.from({ length: count }, (_, index) => chunksOf(first + index, 100)).flat();

function apply(name, references, { inherited = [], fresh = [] } = {}) {
  const usage = new Usage();
  for (const { run } of references) usage.addRun(run);
  const use = ([id, { bytes: usedBytes }]) => [
    id,
    { layout: LAYOUT, rawBytes: CONTAINER, usedBytes, isNew: fresh.includes(id) },
  ];
  const { select, emergingSparse } = REWRITE_POLICIES[name].plan({
    containers: new Map([...usage.containers].map(use)),
    totalBytes: references.length * CHUNK,
    inheritedSparse: new Set(inherited),
    containerBytes: CONTAINER,
    seekBytes: 0.3 * CONTAINER,
  });
  const picked = new Set(select?.(references).map(({ run }) => run.container));
  return { picked: [...picked].sort((first, second) => first - second), emergingSparse };
}

test('HAR empties the sparsest containers first, within its limit, and leaves new ones for later', (t) => {
  const references = [
    ...wholeContainers(100, 10),
    ...chunksOf(1, 45),
    ...chunksOf(2, 10),
    ...chunksOf(3, 30),
    ...chunksOf(4, 55),
    ...chunksOf(5, 1),
  ];
  t.deepEqual(apply('har', references, { fresh: [5] }), { picked: [2, 3], emergingSparse: [5, 1] });
  t.deepEqual(apply('har-deferred', references, { inherited: [3, 4] }), { picked: [3], emergingSparse: [5, 2, 1] });
});

test('self-references do not make a sparse container look used', (t) => {
  const repeated = Array.from({ length: 20 }, () => chunksOf(1, 10)).flat();
  t.deepEqual(apply('har', repeated).picked, [1]);
});

test('capping keeps the 14 most used containers of a segment', (t) => {
  const references = Array.from({ length: 17 }, (_, index) => chunksOf(index + 1, index + 1)).flat();
  t.deepEqual(apply('capping', references).picked, [1, 2, 3]);
});

test('a hybrid also takes a few chunks that are far from the rest of a well-used container', (t) => {
  const references = [...chunksOf(1, 2), ...wholeContainers(100, 10), ...chunksOf(1, 100)];
  t.deepEqual(apply('har', references).picked, []);
  t.deepEqual(apply('har+cbr', references).picked, [1]);
  t.deepEqual(apply('cbr', references).picked, [1]);
});

test('FGDEFRAG judges a group by its valid bandwidth, not by its container', (t) => {
  t.deepEqual(apply('fgdefrag', [...chunksOf(1, 2), ...chunksOf(2, 25)]).picked, [1]);
});

test('no policy touches data that lies in order', (t) => {
  for (const name of Object.keys(REWRITE_POLICIES).filter((name) => name !== 'none')) {
    t.deepEqual(apply(name, wholeContainers(1, 30)).picked, [], name);
  }
});
