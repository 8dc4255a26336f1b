import { Catalog } from '../../dist/snapshot/catalog.js';
import { NO_XATTRS, timestampOf } from '../../dist/snapshot/metadata.js';
import { RecordBundles } from '../../dist/snapshot/record-bundles.js';
import { FolderStore } from '../../dist/store/folder-store.js';
import { MeteredStore } from '../../dist/store/metered-store.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';

const metadata = { mode: 0o40755, uid: 0, gid: 0, mtime: timestampOf(0), atime: timestampOf(0), xattrs: NO_XATTRS };
const body = { type: 'directory', descendants: 0, files: 0, subdirectories: 0, logicalBytes: 0 };
const load = (store, host) => Catalog.load(store, host, new RecordBundles(store, host));
const labelsOf = (catalog) => catalog.histories.all().map(({ record }) => record.label);

async function withHistory(t, count) {
  const store = new MeteredStore(new FolderStore(await scratchFolder(t)));
  const catalog = await load(store, 'first');
  for (let day = 0; day < count; day++) {
    const time = new Date(day * 86_400_000).toISOString();
    const root = { name: '', metadata, body };
    await catalog.add({ dataset: 'd', time, label: `caf\xe9 ${day}`, outcome: 'complete', root });
  }
  return { store, catalog };
}

test('another host loads a long history in a few reads, less what has been forgotten', async (t) => {
  const { store, catalog } = await withHistory(t, 30);
  await catalog.remove(catalog.histories.all()[3].record);
  const before = store.reads;
  t.deepEqual(labelsOf(await load(store, 'second')), labelsOf(catalog));
  t.true(store.reads - before <= 9);
  t.is((await store.names('record-bundles')).length, 1);
});

test('a record that was replaced never comes from a bundle, also if an old bundle turns up late', async (t) => {
  const { store, catalog } = await withHistory(t, 16);
  const [name] = await store.names('record-bundles');
  const oldBundle = await store.read(name);
  const { record } = catalog.histories.all()[0];
  await catalog.replace(record, { ...record, label: 'replaced' });
  await store.replace(name, [oldBundle]);
  t.is(labelsOf(await load(store, 'second'))[0], 'replaced');
});

test('a damaged bundle costs only reads', async (t) => {
  const { store, catalog } = await withHistory(t, 16);
  await store.replace((await store.names('record-bundles'))[0], [Buffer.from('{"torn')]);
  const loaded = await load(store, 'first');
  t.deepEqual([labelsOf(loaded), loaded.damage], [labelsOf(catalog), []]);
});

test('a bundle that is out of date is found out and emptied before room is freed', async (t) => {
  const { store } = await withHistory(t, 16);
  const unaware = await Catalog.load(store, 'first');
  const { record } = unaware.histories.all()[0];
  await unaware.replace(record, { ...record, label: 'replaced' });
  const catalog = await load(store, 'first');
  await catalog.confirmRecords();
  t.deepEqual(labelsOf(catalog), labelsOf(unaware));
  t.deepEqual(labelsOf(await load(store, 'second')), labelsOf(unaware));
});
