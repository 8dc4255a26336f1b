import assert from 'node:assert/strict';
import fc from 'fast-check';
import { KIB, propertyOptions, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';

async function listed(store, folder) {
  const names = [];
  for await (const { name } of store.list(folder)) names.push(name);
  assert.deepEqual((await store.names(folder)).sort(), names.sort());
  return names;
}

/** What every ObjectStore promises. `open` gives an empty one for a test. */
export function storeContract(title, open) {
  test(`${title}: an object is created once, replaced whole, listed and removed`, async (t) => {
    const store = await open(t);
    for (const name of ['containers/000/a', 'snapshots/1']) {
      const folder = name.split('/')[0];
      t.is(await store.read(name), undefined);
      t.false(await store.has(name));
      t.true(await store.create(name, [Buffer.from('fir'), Buffer.from('st')]));
      t.false(await store.create(name, [Buffer.from('second')]));
      t.is(String(await store.read(name)), 'first');
      await store.replace(name, [Buffer.from('third')]);
      t.is(String(await store.read(name)), 'third');
      t.true(await store.create(`${folder}/empty`, []));
      t.is((await store.read(`${folder}/empty`)).length, 0);
      t.deepEqual(await listed(store, folder), [name, `${folder}/empty`].sort());
      t.deepEqual(await listed(store, folder.slice(0, -1)), []);
      await store.remove([name, `${folder}/empty`, `${folder}/never`]);
      t.false(await store.has(name));
      t.deepEqual(await listed(store, ''), []);
    }
  });

  test(`${title}: any range reads like the same slice of the bytes`, async (t) => {
    const store = await open(t);
    const near = fc
      .tuple(fc.nat(5), fc.integer({ min: -50, max: 50 }))
      .map(([blocks, step]) => Math.max(1, blocks * 16 * KIB + step));
    const range = fc.record({
      offset: fc.oneof(
        fc.constant(0),
        near,
        near.map((offset) => -offset),
      ),
      length: near,
    });
    let count = 0;
    const property = fc.asyncProperty(near, fc.array(range, { minLength: 6 }), async (size, ranges) => {
      const [name, bytes] = [`containers/000/${count++}`, seededBytes(size, size)];
      await store.create(name, [bytes]);
      for (const { offset, length } of ranges) {
        t.true((await store.read(name, { offset, length })).equals(bytes.subarray(offset).subarray(0, length)));
      }
    });
    await fc.assert(property, propertyOptions(25));
  });
}
