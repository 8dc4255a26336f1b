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
