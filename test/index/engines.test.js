import { Sealer } from '../../dist/crypto/cipher.js';
import { EncryptedDatabase } from '../../dist/index/encrypted-database.js';
import { RecoveringDatabase } from '../../dist/index/recovering-database.js';
import { RocksDatabase } from '../../dist/index/rocks-database.js';
import { ignore } from '../../dist/util/async.js';
import { SYSTEM_CLOCK } from '../../dist/util/clock.js';
import { MemoryDatabase } from '../faults/faulty-disk.js';
import { seededBytes } from '../support/data.js';
import { QUIET_LOG } from '../support/surroundings.js';
import { databaseContract } from './contract.js';

databaseContract('RocksDB', (folder) => RocksDatabase.open(folder));

databaseContract('RocksDB that recovers', (path) =>
  RecoveringDatabase.open({
    path,
    log: QUIET_LOG,
    clock: SYSTEM_CLOCK,
    reenter: async () => {},
    openFolder: () => ({ path, name: path, close: ignore }),
  }),
);

databaseContract(
  'encrypted',
  async (folder) => new EncryptedDatabase(await RocksDatabase.open(folder), new Sealer(seededBytes('key', 32))),
);

const inMemory = new Map();
databaseContract(
  'the one that the fault tests use',
  (folder) => inMemory.get(folder) ?? inMemory.set(folder, new MemoryDatabase()).get(folder),
);
