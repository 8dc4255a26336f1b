import { hash } from 'node:crypto';
import fc from 'fast-check';
import { BufferedIndex } from '../../dist/index/buffered-index.js';
import { scanAll } from '../../dist/index/database.js';
import { RocksDatabase } from '../../dist/index/rocks-database.js';
import { MemoryDatabase } from '../faults/faulty-disk.js';
import { propertyOptions, seededRandom } from '../support/data.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';

const key = fc.string({ unit: fc.constantFrom('\0', 'a', 'b', '\xff'), minLength: 1, maxLength: 3 });
const step = fc.tuple(fc.constantFrom('put', 'put', 'put', 'delete', 'delete', 'write'), key, fc.string());

const sorted = (model) => [...model].sort(([first], [second]) => (first < second ? -1 : 1));

test('the buffer over RocksDB reads like one sorted map, and a frozen view like its past', async (t) => {
  const index = new BufferedIndex(await RocksDatabase.open(await scratchFolder(t)));
  t.teardown(() => index.close());
  let round = 1000;
  const property = fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 60 }), async (steps) => {
    const prefix = `${round++}`;
    const model = new Map();
    const views = [];
    for (const [action, name, text] of steps) {
      if (action === 'put') {
        index.put(prefix, name, Buffer.from(text));
        model.set(name, Buffer.from(text));
      } else if (action === 'delete') {
        index.delete(prefix, name);
        model.delete(name);
      } else {
        index.seal();
        await index.writeSealed();
        views.push([index.freeze(), sorted(model)]);
      }
      t.deepEqual(index.get(prefix, name), model.get(name));
    }
    t.deepEqual([...scanAll(index, prefix, 3)], sorted(model));
    for (const [view, rows] of views) {
      t.deepEqual([...scanAll(view, prefix, 3)], rows);
      await view.close();
    }
  });
  await fc.assert(property, propertyOptions(25));
});

test('a lookup that spans a checkpoint does not bring a deleted row back', async (t) => {
  const database = new MemoryDatabase(new Map([['pkey', Buffer.from('old')]]));
  const index = new BufferedIndex(database);
  index.delete('p', 'key');
  database.getManyAsync = async (keys) => {
    const rows = database.getMany(keys);
    index.seal();
    await index.writeSealed();
    return rows;
  };
  t.deepEqual(await index.getManyAsync('p', ['key']), [undefined]);
});

test('the buffer of fingerprints reads like a map, however many it has, and so does the index after it', async (t) => {
  const index = new BufferedIndex(await RocksDatabase.open(await scratchFolder(t)));
  t.teardown(() => index.close());
  const random = seededRandom('fingerprints');
  // Some share their first bytes, and differ only in their scope.
  const keys = Array.from(
    { length: 6000 },
    (_, number) => hash('sha256', `${number >> 1}`, 'binary') + 's'.repeat(number % 2),
  );
  const model = new Map();
  for (let count = 1; count <= 20_000; count++) {
    const key = keys[Math.floor(random() * keys.length)];
    if (random() < 0.2) model.delete(key);
    else model.set(key, Buffer.from(`${count}`));
    if (model.has(key)) index.put('D', key, model.get(key));
    else index.delete('D', key);
    if (count % 7000 === 0) index.seal();
  }
  for (const state of ['buffered', 'written']) {
    t.deepEqual(
      index.getMany('D', keys).map(String),
      keys.map((key) => String(model.get(key))),
      state,
    );
    t.is([...scanAll(index, 'D', 4000)].join(), sorted(model).join(), state);
    index.seal();
    await index.writeSealed();
  }
});
