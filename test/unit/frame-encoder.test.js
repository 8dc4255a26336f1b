import { decodeFrame } from '../../dist/container/frame.js';
import { MAX_CHUNKS_PER_FRAME } from '../../dist/container/run.js';
import { FrameEncoder } from '../../dist/dedup/frame-encoder.js';
import { IngestThreads } from '../../dist/dedup/worker-pool.js';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';

test('frames read back whole, and are compressed again, when data that does not compress comes and goes', async (t) => {
  const threads = new IngestThreads();
  t.teardown(() => threads.close());
  const encoder = new FrameEncoder(threads.workers, 4 * MIB);
  const encode = async (data, number, chunkBytes = 32 * KIB) => {
    const frame = encoder.startFrame({ kind: 'data', scope: 2 ** 48, compression: 'zstd' });
    for (let start = 0; start < data.length; start += chunkBytes)
      frame.add({ stored: data.subarray(start, start + chunkBytes), fingerprint: 'f'.repeat(32), isDelta: false });
    const address = { container: 1, number };
    return { data, address, stored: await encoder.encode(frame, address) };
  };
  const noise = (number, length = 512 * KIB) => seededBytes(number, length);

  encoder.free((await encode(noise(0), 0)).stored);
  const freed = await encode(noise(1), 1);
  encoder.free(freed.stored);
  const frames = [
    await encode(noise(2), 2),
    // The longest table that a frame can have.
    await encode(noise(3, 550 * MAX_CHUNKS_PER_FRAME), 3, 550),
    await encode(noise(4, 100), 4),
    await encode(Buffer.alloc(512 * KIB, 'text'), 5),
    await encode(noise(6), 6),
  ];
  for (const { data, address, stored } of frames) t.true(decodeFrame(stored, address).data.equals(data));
  t.true(frames[3].stored.length < 4 * KIB);
  t.is(frames[0].stored.buffer, freed.stored.buffer);
  t.throws(() => decodeFrame(freed.stored, freed.address), { code: 'DAMAGE' });
});
