import { parseDurationMs, parseSize } from '../../dist/cli/values.js';
import { formatSize } from '../../dist/util/wording.js';
import { test } from '../support/test.js';

test('sizes are read as people write them', (t) => {
  for (const text of ['64MiB', '64M', '64mb', '64 MiB', '0.0625g']) t.is(parseSize(text), 64 * 2 ** 20);
  for (const text of ['', 'big', '-1M', '1e3', '64MM']) t.throws(() => parseSize(text), { message: /such as 64MiB/ });
  t.is(formatSize(1536), '1.5 KiB');
});

test('a time needs its unit', (t) => {
  t.deepEqual(['0', '250ms', '5s', '1.5m'].map(parseDurationMs), [0, 250, 5000, 90_000]);
  t.throws(() => parseDurationMs('5'), { message: /such as/ });
});
