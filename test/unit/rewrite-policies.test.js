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

function apply(name, references, { inherited = [], fresh = [], combedBytes = 0 } = {}) {
  const usage = new Usage();
  for (const { run } of references) usage.addRun(run);
  const use = ([id, { bytes: usedBytes, masks }]) => [
    id,
    {
      layout: LAYOUT,
      rawBytes: CONTAINER,
      usedBytes,
      frames: Object.keys(masks).map(Number),
      isNew: fresh.includes(id),
    },
  ];
  const plan = REWRITE_POLICIES[name].plan({
    containers: new Map([...usage.containers].map(use)),
    totalBytes: references.length * CHUNK,
    newBytes: references.filter(({ run }) => fresh.includes(run.container)).length * CHUNK,
    inheritedSparse: new Set(inherited),
    combedBytes,
    containerBytes: CONTAINER,
    seekBytes: 0.3 * CONTAINER,
  });
  const chunks = plan.select?.(references) ?? [];
  const picked = [...new Set(chunks.map(({ run }) => run.container))].sort((first, second) => first - second);
  return { picked, emergingSparse: plan.emergingSparse, chunks, combedBytes: plan.combedBytes?.() };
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
  t.like(apply('har', references, { fresh: [5] }), { picked: [2, 3], emergingSparse: [5, 1] });
  t.like(apply('har-deferred', references, { inherited: [3, 4] }), { picked: [3], emergingSparse: [5, 2, 1] });
});

/** 60 containers, of which three chunks in five are used. */
const THINNED = wholeContainers(1, 60).filter((_, position) => position % 5 < 3);

test('HAR combs a dataset that reads slowly, in read order, within its budget, and goes on where it stopped', (t) => {
  const references = [...THINNED, ...wholeContainers(100, 1)];
  const first = apply('har', references, { fresh: [100] });
  t.deepEqual(first.chunks, THINNED.slice(0, Math.floor(0.024 * references.length)));
  const second = apply('har', references, { fresh: [100], combedBytes: first.combedBytes });
  t.is(second.chunks[0], THINNED[first.chunks.length]);
  t.is(apply('har', references, { fresh: [100], combedBytes: (THINNED.length - 5) * CHUNK }).combedBytes, 0);
});

test('combing leaves alone a dataset that has not changed, and one that reads well', (t) => {
  t.deepEqual(apply('har', THINNED).picked, []);
  t.deepEqual(apply('har', [...THINNED.slice(0, 120), ...wholeContainers(100, 30)], { fresh: [100] }).picked, []);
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
  t.deepEqual(apply('fgdefrag', [...chunksOf(1, 2), ...chunksOf(2, 45)]).picked, [1]);
});

test('no policy touches data that lies in order', (t) => {
  for (const name of Object.keys(REWRITE_POLICIES).filter((name) => name !== 'none')) {
    t.deepEqual(apply(name, wholeContainers(1, 30)).picked, [], name);
  }
});
