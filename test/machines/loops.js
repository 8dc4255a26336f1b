// Runs each hot loop of a package over seeded data, and prints a digest of what each gives. Usage: loops.js PACKAGE
import { createCipheriv, hash } from 'node:crypto';

const load = (name) => import(`${process.argv[2]}/dist/${name}.js`);
const [{ cutChunks }, { fingerprintsOf }] = await Promise.all(['dedup/chunker', 'container/fingerprint'].map(load));
const [addon, { zstd }, { loadNative }, { foldShards }, { stampChecksums }] = await Promise.all(
  ['addon', 'zstd', 'load', 'parity', 'checksums'].map((name) => load(`native/${name}`)),
);

const data = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(2 ** 21));
data.fill(0, 500_000, 700_000).fill('a text that repeats ', 900_000, 1_100_000);
const batch = await cutChunks(data, [{ length: data.length, isFinal: true }], {
  key: 'k'.repeat(32),
  findsHooks: true,
});
const [cuts] = batch.cuts;

let end = 0;
const chunks = cuts.map((cut) => [end, (end += Math.abs(cut))]).map(([start, stop]) => [start, stop - start]);
const spans = [...chunks, ...Array.from({ length: 260 }, (_, length) => [length, length])];
const fingerprints = fingerprintsOf(data, Uint32Array.from(spans.flat()), undefined);
const plain = spans.map(([start, length]) => hash('sha256', data.subarray(start, start + length), 'binary'));
if (fingerprints !== plain.join('')) throw new Error("the digests are not OpenSSL's");

const features = new Int32Array(12);
addon.sampleFeatures(data.subarray(0, 50_000), data.subarray(0, 1024), features);

const parity = await foldShards([data.subarray(0, 14_000)], 5000);
const stamped = Buffer.from(data.subarray(0, 1031));
await stampChecksums([{ block: stamped, seed: 2 ** 40 }]);

const reedSolomon = loadNative('Reed-Solomon');
const stripeParity = Buffer.alloc(2 * 4096);
await new Promise((resolve, reject) => {
  const done = (error) => (error ? reject(error) : resolve());
  reedSolomon.encode(reedSolomon.create(4, 2), 0b001111, 0b110000, data, 0, 4 * 4096, stripeParity, 0, 2 * 4096, done);
});

const compressed = Buffer.alloc(zstd.compressBound(data.length));
const frame = compressed.subarray(0, zstd.compress(compressed, data, 3));

const results = Object.entries({
  batch,
  hooks: [...batch.hooks],
  fingerprints,
  features,
  parity,
  stamped,
  stripeParity,
  frame,
});
console.log(
  JSON.stringify({
    results: Object.fromEntries(results.map(([name, value]) => [name, hash('sha256', JSON.stringify(value))])),
    hasFastHash: addon.hashSpans(data, Uint32Array.of(0, 1), Buffer.alloc(32)),
  }),
);
