import { join } from 'node:path';
import { snapshotSource } from '../../dist/backup/snapshot-source.js';
import { initRepository } from '../../dist/repository/init.js';
import { openEngine } from '../../dist/repository/open-engine.js';
import { DamageError } from '../../dist/util/errors.js';
import { problemsTo } from '../../dist/util/log.js';
import { QUIET_LOG, surroundings } from '../support/surroundings.js';
import { test } from '../support/test.js';
import { threadsForFile } from '../support/threads.js';
import { scratchFolder } from '../support/volume.js';
import { backUpSource, sourceContract } from './contract.js';
import { SAMPLE, SAMPLE_SOURCE } from './sample.js';

const threads = threadsForFile();

async function openParts(t) {
  const repository = join(await scratchFolder(t), 'repo');
  await initRepository(repository, {}, QUIET_LOG);
  const engine = await openEngine(repository, surroundings(threads));
  t.teardown(() => engine.close());
  return engine.parts;
}

sourceContract('bytes in memory', openParts, () => SAMPLE_SOURCE);
sourceContract('a snapshot', openParts, async (parts) =>
  snapshotSource(parts.trees, (await backUpSource(parts, SAMPLE_SOURCE, 'original')).record.root),
);

test('a file that its source cannot give whole is left out, and named', async (t) => {
  const parts = await openParts(t);
  async function* contents() {
    yield [Buffer.from('half')];
    throw new DamageError('it is rotten');
  }
  async function* entries() {
    yield [{ name: 'f', metadata: SAMPLE.entries.empty.metadata, body: { type: 'file', size: 8, contents } }];
  }
  const said = [];
  const source = { metadata: SAMPLE.metadata, top: { type: 'directory', entries } };
  const { record } = await backUpSource({ ...parts, log: problemsTo((line) => said.push(line)) }, source, 'd');
  t.is(record.root.body.descendants, 0);
  t.deepEqual(said, ['the live folder lacks d/f: it is rotten']);
});
