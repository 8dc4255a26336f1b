import { setImmediate as nextTurn } from 'node:timers/promises';
import { fingerprintOf } from '../../dist/container/fingerprint.js';
import { decodeFrame } from '../../dist/container/frame.js';
import { FrameEncoder } from '../../dist/dedup/frame-encoder.js';
import { LateCopies } from '../../dist/dedup/late-copies.js';
import { OpenContainer } from '../../dist/dedup/open-container.js';
import { KIB, MIB, seededBytes, seededRandom } from '../support/data.js';
import { test } from '../support/test.js';

const NO_WORKERS = { isReady: false, start() {} };

test('frames get the right bytes, though the memory of a batch is overwritten as soon as it is free', async (t) => {
  for (const compression of ['zstd', 'off']) {
    const random = seededRandom(`batches ${compression}`);
    const encoder = new FrameEncoder(NO_WORKERS, 4 * MIB);
    const container = new OpenContainer(7, encoder, { dataset: 2, kind: 'data', scope: 0, compression });
    const memory = Buffer.from(new SharedArrayBuffer(2 * MIB));
    const added = [];
    let jobCount = 0;
    for (let batch = 0; batch < 16; batch++) {
      // Some batches compress after all, and some are too short to fill a frame.
      memory.fill(batch % 6 === 5 ? `text ${batch}` : seededBytes(batch, memory.length));
      const copies = new LateCopies(memory);
      const waitFor = copies.waitFor.bind(copies);
      copies.waitFor = (copy) => void (jobCount++, waitFor(copy));
      const batchBytes = batch % 4 === 3 ? 100 * KIB : memory.length - 64 * KIB;
      for (let start = 0, length; start < batchBytes; start += length) {
        const [stored, luck] = [
          memory.subarray(start, start + (length = 1 + Math.floor(random() * 30 * KIB))),
          random(),
        ];
        if (luck < 0.1) continue;
        added.push(Buffer.from(stored));
        const inBatch = luck < 0.2 ? undefined : { copies, start };
        container.add({ stored, fingerprint: fingerprintOf(stored), isDelta: false, inBatch });
        if (luck > 0.995) container.endFrame();
      }
      const ending = copies.end();
      const { filling } = container;
      const unfinished = Buffer.concat(filling ? added.slice(-filling.chunkCount) : []);
      t.true(unfinished.equals(filling?.data.subarray(0, filling.length) ?? unfinished));
      await ending;
      memory.fill(0);
      await nextTurn();
    }
    container.endFrame();
    const frames = await Promise.all(container.frames);
    const data = frames.map((stored, number) => decodeFrame(stored, { container: 7, number }).data);
    t.true(Buffer.concat(data).equals(Buffer.concat(added)));
    t.true(jobCount > 10);
  }
});
