import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { EncryptedStore } from '../../dist/store/encrypted-store.js';
import { REAL_FILES } from '../../dist/store/file-system.js';
import { FolderStore } from '../../dist/store/folder-store.js';
import { MendingStore } from '../../dist/store/repair/mending-store.js';
import { redundancyOfRepairData } from '../../dist/store/repair/repair-audit.js';
import { mend, repairDataOf } from '../../dist/store/repair/repair-data.js';
import { systemError } from '../faults/faulty-disk.js';
import { KIB, MIB, propertyOptions, seededBytes } from '../support/data.js';
import { QUIET_LOG } from '../support/surroundings.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';
import { storeContract } from './contract.js';

const SECTOR = 4 * KIB;
const NAME = 'containers/a';

async function mendingStore(inner, isSound, blockBytes = SECTOR) {
  const store = await MendingStore.open(
    inner,
    { folders: ['containers'], objects: [], blockBytes, isSound },
    QUIET_LOG,
  );
  await store.switchOn();
  return store;
}

const spoilt = (bytes, ...sectors) =>
  bytes.map((byte, offset) => (sectors.includes(Math.floor(offset / SECTOR)) ? byte ^ 0x5a : byte));

storeContract('with repair data', async (t) => mendingStore(new FolderStore(await scratchFolder(t)), () => true));

test('any two bad sectors are mended, or one beside bad parity, and three are never mended wrongly', async (t) => {
  const property = fc.asyncProperty(
    fc.integer({ min: 1, max: 400 * KIB }),
    fc.array(fc.nat(), { minLength: 4 }),
    async (size, dice) => {
      const bytes = seededBytes(size, size);
      const data = await repairDataOf([bytes.subarray(0, dice[3] % size), bytes.subarray(dice[3] % size)], SECTOR);
      const [first, second, third] = dice.map((number) => number % Math.ceil(size / SECTOR));
      t.true(mend(spoilt(bytes, first, second), data).equals(bytes));
      const parity = Buffer.from(data.parity);
      parity[dice[3] % parity.length] ^= 1;
      t.true(mend(spoilt(bytes, first), { ...data, parity }).equals(bytes));
      t.not(mend(spoilt(bytes, first, second, third), data)?.equals(bytes), false);
    },
  );
  await fc.assert(property, propertyOptions(15));
  t.is((await repairDataOf([Buffer.alloc(4 * MIB)], SECTOR)).parity.length, (4 * MIB) / 32);
});

for (const isEncrypted of [false, true]) {
  test(`each sector${isEncrypted ? ' of an encrypted object' : ''} may read as wrong bytes or as EIO`, async (t) => {
    const [folder, bytes] = [await scratchFolder(t), seededBytes('object', 70 * KIB)];
    const path = join(folder, NAME);
    let unreadable;
    const read = (own, range) => {
      const { offset, length } = range ?? { offset: 0, length: Infinity };
      const isHit = own === path && offset < unreadable + SECTOR && offset + length > unreadable;
      return isHit ? Promise.reject(systemError('EIO')) : REAL_FILES.read(own, range);
    };
    const disk = new FolderStore(folder, { ...REAL_FILES, read });
    const inner = isEncrypted ? new EncryptedStore(disk, seededBytes('key', 32)) : disk;
    const store = await mendingStore(inner, (_, own) => own.equals(bytes), isEncrypted ? 16 * KIB : SECTOR);
    await store.create(NAME, [bytes]);
    const stored = await readFile(path);
    for (let sector = 0; sector * SECTOR < stored.length; sector++) {
      await writeFile(path, spoilt(stored, sector));
      t.true(bytes.equals(await store.read(NAME)));
      unreadable = sector * SECTOR;
      t.true(bytes.subarray(9).equals(await store.read(NAME, { offset: 9, length: MIB })));
      unreadable = undefined;
    }
    const redundancy = redundancyOfRepairData(store, inner);
    t.like(await redundancy.audit(NAME, false), [{ isRepaired: false }]);
    t.like(await redundancy.heal(NAME), [{ isRepaired: true }]);
    t.true(bytes.equals(await inner.read(NAME)));
    t.deepEqual(await redundancy.audit(NAME, false), []);
  });
}

test('repair data of another version never takes the place of a sound object', async (t) => {
  const inner = new FolderStore(await scratchFolder(t));
  const store = await mendingStore(inner, (_, own) => ['old', 'new'].includes(String(own)));
  await store.create(NAME, [Buffer.from('old')]);
  // As a release without repair data would.
  await inner.replace(NAME, [Buffer.from('new')]);
  t.is(String(await store.read(NAME)), 'new');
  await redundancyOfRepairData(store, inner).heal(NAME);
  await inner.replace(NAME, [Buffer.from('bad')]);
  t.is(String(await store.read(NAME)), 'new');
});

test('the checks are the CRC-32 of each shard, wherever the parts of an object end', async (t) => {
  const property = fc.asyncProperty(fc.integer({ min: 1, max: 40 * KIB }), fc.nat(), async (size, dice) => {
    const bytes = seededBytes(size, size);
    const { checks, shardBytes, parity } = await repairDataOf(
      [bytes.subarray(0, dice % size), bytes.subarray(dice % size)],
      SECTOR,
    );
    for (const [shard, check] of checks.slice(0, -2).entries())
      t.is(check, crc32(bytes.subarray(shard * shardBytes, (shard + 1) * shardBytes)));
    // Parts this short never take the CPU's wide instructions.
    const slivers = Array.from({ length: Math.ceil(size / 63) }, (_, part) =>
      bytes.subarray(63 * part, 63 * (part + 1)),
    );
    t.true(parity.equals((await repairDataOf(slivers, SECTOR)).parity));
  });
  await fc.assert(property, propertyOptions(30));
});
