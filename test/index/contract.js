import fc from 'fast-check';
import { scanAll } from '../../dist/index/database.js';
import { KIB, propertyOptions, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';

const key = fc.string({ unit: fc.constantFrom('\0', 'a', 'b', '\xff'), minLength: 1, maxLength: 3 });
const value = fc.oneof(fc.constant(undefined), fc.uint8Array().map(Buffer.from), fc.string());
const batches = fc.array(fc.array(fc.tuple(key, value), { minLength: 1, maxLength: 20 }), {
  minLength: 2,
  maxLength: 4,
});

function assertReadsLike(t, reader, prefix, model, asked) {
  const rows = [...model].sort(([first], [second]) => (first < second ? -1 : 1));
  t.deepEqual(
    reader.getMany(asked.map((name) => prefix + name)),
    asked.map((name) => model.get(name)),
  );
  t.deepEqual([...scanAll(reader, prefix, 3)], rows);
  for (const after of asked)
    t.deepEqual(reader.scan(prefix, after, 2), rows.filter(([name]) => name > after).slice(0, 2));
}

/** What every Database promises. `open` gives the one in a folder, which at first is empty. */
export function databaseContract(title, open) {
  test(`${title}: it reads like a sorted map, and a frozen view like its past`, async (t) => {
    const database = await open(await scratchFolder(t));
    t.teardown(() => database.close());
    let round = 1000;
    const property = fc.asyncProperty(batches, async (given) => {
      // The rounds before and after lie on either side of this one.
      const prefix = `${round++ ^ 1}`;
      const asked = given.flat().map(([name]) => name);
      const model = new Map();
      const views = [];
      for (const changes of given) {
        await database.write(changes.map(([name, bytes]) => [prefix + name, bytes]));
        for (const [name, bytes] of changes) {
          if (bytes === undefined) model.delete(name);
          else model.set(name, Buffer.from(bytes));
        }
        views.push([database.freeze(), new Map(model)]);
      }
      assertReadsLike(t, database, prefix, model, asked);
      t.deepEqual(
        await database.getManyAsync(asked.map((name) => prefix + name)),
        asked.map((name) => model.get(name)),
      );
      for (const [view, past] of views) {
        assertReadsLike(t, view, prefix, past, asked);
        await view.close();
      }
    });
    await fc.assert(property, propertyOptions(10));
  });

  test(`${title}: a write is all or nothing, and lasts`, async (t) => {
    const folder = await scratchFolder(t);
    const [large, empty] = [seededBytes('large', 200 * KIB), Buffer.alloc(0)];
    const first = await open(folder);
    await first.write([
      ['xlarge', large],
      ['xempty', empty],
    ]);
    function* cutOff() {
      yield ['xempty', undefined];
      throw new Error('cut off');
    }
    await t.throwsAsync(async () => first.write(cutOff()), { message: 'cut off' });
    await first.close();

    const second = await open(folder);
    t.teardown(() => second.close());
    t.deepEqual(second.getMany(['xlarge', 'xempty', 'xnever']), [large, empty, undefined]);
  });
}
