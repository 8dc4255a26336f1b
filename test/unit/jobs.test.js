import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { stampChecksums } from '../../dist/native/checksums.js';
import { hasChecksum } from '../../dist/util/checksum.js';
import { MIB, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';

test("the addon's checksums are those of xxhash-wasm, for every length and for large seeds", async (t) => {
  const lengths = [...Array(140).keys(), MIB + 13];
  const all = lengths.map((length) => ({ block: seededBytes(length, 8 + length), seed: length * (2 ** 32 + 1) }));
  await stampChecksums(all);
  t.true(all.every(({ block, seed }) => hasChecksum(block, seed) && !hasChecksum(block, seed + 1)));
  await t.throwsAsync(stampChecksums([{ block: Buffer.alloc(7), seed: 0 }]), { code: 'EINVAL' });
});

test('a block is filled before it is stamped, and never outside its bytes', async (t) => {
  const [first, second] = [Buffer.alloc(16, '.'), Buffer.alloc(10, '.')];
  const fill = (at, text) => ({ at, source: Buffer.from(text) });
  await stampChecksums([
    { block: first, seed: 1, fills: [fill(0, 'ab'), fill(5, 'cde')] },
    { block: second, seed: 2, fills: [fill(1, 'f')] },
  ]);
  t.deepEqual([first.toString('latin1', 0, 8), second.toString('latin1', 0, 2)], ['ab...cde', '.f']);
  t.true(hasChecksum(first, 1) && hasChecksum(second, 2));
  for (const outside of [fill(6, 'cde'), fill(-1, 'a')])
    await t.throwsAsync(stampChecksums([{ block: first, seed: 0, fills: [outside] }]), { code: 'EINVAL' });
});

test('a worker can be ended while the addon has jobs of it', async (t) => {
  const script = `import(${JSON.stringify(import.meta.resolve('../../dist/native/checksums.js'))}).then((addon) => {
    const block = Buffer.alloc(64 << 20);
    for (let count = 0; count < 20; count++) void addon.stampChecksums([{ block, seed: 0 }]);
    require('node:worker_threads').parentPort.postMessage('started');
  })`;
  const worker = new Worker(script, { eval: true, execArgv: [] });
  await once(worker, 'message');
  t.is(await worker.terminate(), 1);
});
