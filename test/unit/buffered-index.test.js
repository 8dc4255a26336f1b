import { hash } from 'node:crypto';
import fc from 'fast-check';
import { Sealer } from '../../dist/crypto/cipher.js';
import { BufferedIndex } from '../../dist/index/buffered-index.js';
import { scanAll } from '../../dist/index/database.js';
import { EncryptedDatabase } from '../../dist/index/encrypted-database.js';
import { numberKey } from '../../dist/index/keys.js';
import { RocksDatabase } from '../../dist/index/rocks-database.js';
import { MemoryDatabase } from '../faults/faulty-disk.js';
import { MIB, propertyOptions, seededRandom } from '../support/data.js';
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

test('a frozen view has the inodes and names of its instant, whether or not they are still in memory', async (t) => {
  const stored = new MemoryDatabase();
  const index = new BufferedIndex(new EncryptedDatabase(stored, new Sealer(Buffer.alloc(32, 1))));
  const random = seededRandom('written rows');
  const keys = ['i', 'e'].flatMap((prefix) => Array.from({ length: 300 }, (_, number) => prefix + numberKey(number)));
  const [model, views] = [new Map(), []];
  const summaries = (rows) => rows.map((row) => row && `${row.length} ${row.toString('latin1', 0, 20)}`).join();
  for (let round = 0; round < 120; round++) {
    for (let count = 0; count < 20; count++) {
      const key = keys[Math.floor(random() * keys.length)];
      // Now and then a row pushes all the others out.
      const size = round % 70 === 69 && count === 0 ? 21 * MIB : Math.floor(random() * 300);
      if (random() < 0.3) model.delete(key);
      else model.set(key, Buffer.alloc(size, `secret ${round}.${count} `));
      if (model.has(key)) index.put(key[0], key.slice(1), model.get(key));
      else index.delete(key[0], key.slice(1));
    }
    index.seal();
    await index.writeSealed();
    if (round % 5 === 4) views.push([index.freeze(), summaries(keys.map((key) => model.get(key)))]);
  }
  for (const [view, expected] of views) t.is(summaries(view.getMany(keys)), expected);
  t.false([...stored.rows.values()].some((row) => row.includes('secret')));
});

test('a view that is frozen during a write, or after a failed one, does not mix two instants', async (t) => {
  const database = new MemoryDatabase();
  const index = new BufferedIndex(database);
  const save = (text) => {
    for (const prefix of 'ip') index.put(prefix, 'key', Buffer.from(text));
    index.seal();
    return index.writeSealed();
  };
  const frozenRows = () => index.freeze().getMany(['ikey', 'pkey']).join();
  await save('old');
  const write = database.write.bind(database);
  database.write = async (...changes) => {
    await write(...changes);
    t.is(frozenRows(), 'new,new');
    throw new Error('the sync failed');
  };
  await t.throwsAsync(save('new'));
  t.is(frozenRows(), 'new,new');
});
