import { setTimeout as sleep } from 'node:timers/promises';
import { RocksDatabase } from '../../dist/index/rocks-database.js';
import { seededBytes } from '../support/data.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';

test('where single lookups are slow, a sorted batch is found by a scan, with the same answers', async (t) => {
  const database = await RocksDatabase.open(await scratchFolder(t));
  t.teardown(() => database.close());
  const random = seededBytes('keys', 16 * 5000).toString('latin1');
  const keys = Array.from({ length: 5000 }, (_, number) => `D${random.slice(16 * number, 16 * number + 16)}`).sort();
  const wanted = keys.map((key, number) => (number % 3 === 0 ? Buffer.from(key) : undefined));
  await database.write(keys.map((key, number) => [key, wanted[number]]).filter(([, value]) => value));

  const getEach = database.getEach.bind(database);
  let singleCount = 0;
  database.getEach = (some) => ((singleCount += some.length), sleep(20).then(() => getEach(some)));
  t.deepEqual(await database.getManyAsync(keys), wanted);
  t.true(singleCount < 100);
});
