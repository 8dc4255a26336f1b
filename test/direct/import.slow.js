import { join } from 'node:path';
import { describeTree } from '../support/describe-tree.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

const YEARS = [2019, 2020, 2021];

/** The tools take these from this process too, when the library runs them. */
async function volumeWithTools(t, options) {
  const volume = await Volume.create(t, options);
  const homes = { RESTIC_CACHE_DIR: join(volume.work, 'cache'), BORG_BASE_DIR: join(volume.work, 'home') };
  Object.assign(process.env, homes, { RESTIC_PASSWORD: 'x', TZ: 'UTC' });
  await volume.sh(`restic -q -r restic init; borg init -e none borg; mkdir -p docs/sub; cd docs
    seq 99999 >sub/long; ln -s sub link; echo odd >$'odd-\\xe9'; chmod 640 sub/long`);
  return volume;
}

const BACK_UP = {
  restic: 'restic -q -r restic backup --time "$year-03-04 05:06:07" "$PWD/docs"',
  borg: 'borg create --timestamp $year-03-04T05:06:07 "borg::{{docs}}-$year-03-04" "$PWD/docs"',
};

for (const [tool, backUp] of Object.entries(BACK_UP)) {
  test(`a history from ${tool} keeps its dates and files, comes once, and leaves today's backup alone`, async (t) => {
    const volume = await volumeWithTools(t, { autoCommit: true, mount: ['--settle', '100ms'] });
    await volume.sh(`for year in ${YEARS.join(' ')}; do echo $year >docs/year; find docs ! -name 'odd*' -exec touch -hd @99.75 {} +
      touch -d @7 docs/odd*; cp -a docs docs-$year; ${backUp}; done; echo today >docs/year`);
    await volume.varve('backup mnt docs', 'retention mnt --keep-last 2');
    const command = `import mnt --from-${tool} ${tool} --dataset docs`;
    t.regex(await volume.varve(`${command} --dry-run`), /2019-03-04[^]*Would import 3 snapshots$/);

    const stopping = new AbortController();
    const options = { signal: stopping.signal, onImported: () => stopping.abort(new Error('enough')) };
    await t.throwsAsync(volume.call('import', tool, join(volume.work, tool), 'docs', options), { message: 'enough' });
    const { status, stdout, stderr } = await volume.attemptVarve(command);
    t.is(status, 0);
    t.regex(stderr, /^varve: the stored rule for "docs" \(--keep-last 2\) would forget 3 of these 3/);
    t.regex(stdout, /Imported 2 snapshots; 1 came earlier\. They take [\d.]+ KiB there, and [\d.]+ KiB here/);
    t.regex(await volume.varve(command), /^Imported 0 snapshots; 3 came earlier/);

    await volume.remount();
    const imported = YEARS.map((year) => ({
      snapshot: `${year}-03-04T05-06-07Z`,
      reason: 'import',
      outcome: 'unknown',
    }));
    t.like(await volume.snapshots(), { ...[...imported, { reason: 'manual' }], length: 4 });
    for (const [position, { snapshot }] of imported.entries()) {
      const wanted = await describeTree(join(volume.work, `docs-${YEARS[position]}`));
      t.deepEqual(await describeTree(volume.path('snapshots/docs', snapshot)), wanted);
    }
    t.is(
      await volume.sh('ls -A mnt; cat mnt/docs/year mnt/snapshots/docs/latest/year'),
      'docs\nsnapshots\ntoday\ntoday',
    );
    await volume.varve('gc mnt', 'verify mnt');
  });
}

test('several sources must be told apart, and what restic cannot give is named', async (t) => {
  const volume = await volumeWithTools(t);
  await volume.sh(`mkdir other; mkfifo other/pipe; seq 999999 >other/f; restic -q -r restic backup --host one docs
    restic -q -r restic backup --host two other`);
  const command = 'import mnt --from-restic restic --dataset d';
  t.regex(await volume.refusal(command), /several sources: "one:.*docs", "two:.*other"/);
  t.regex(await volume.refusal(`${command} --match three*`), /no snapshots that match/);
  for (const said of [/does not export a fifo/, /came earlier with errors/]) {
    const { status, stderr } = await volume.attemptVarve(`${command} --match two:*`);
    t.is(status, 4);
    t.regex(stderr, said);
  }
  t.like(await volume.snapshots(), [{ outcome: 'errors', problems: ['other/pipe: restic does not export a fifo'] }]);
  t.regex(await volume.complaint(`varve ${command}`, { RESTIC_PASSWORD: 'wrong' }), /wrong password.*RESTIC_PASSWORD/);

  await volume.sh(
    'pack=$(ls -S restic/data/*/* | head -1); chmod +w $pack; echo rot | dd of=$pack bs=99 seek=9 conv=notrunc',
  );
  const { status, stdout } = await volume.attemptVarve('import mnt --from-restic restic --dataset e --match *');
  t.is(status, 1);
  t.regex(stdout, /Imported 1 snapshot; 1 failed/);
});

test('dated folders come over once, however they are rotated, and a crash leaves nothing behind', async (t) => {
  const volume = await Volume.create(t, { mount: ['--io-limit', '8M'] });
  await volume.sh(`mkdir -p rs/daily.0/host rs/.sync bit/20200304-050607-123/backup; echo one >rs/daily.0/host/f
    touch -d 2020-01-01Z rs/daily.0; echo two >bit/20200304-050607-123/backup/f; ln -s 20200304-050607-123 bit/last_snapshot`);
  t.regex((await volume.attemptVarve('import mnt --from-folders rs --dataset rs')).stderr, /\.sync is left out/);
  await volume.sh('cd rs; mv daily.0 daily.1; cp -al daily.1 daily.0');
  t.regex(await volume.refusal('import mnt --from-folders rs --dataset rs'), /dates are lost/);
  await volume.sh('touch -d 2020-01-02Z rs/daily.0; TZ=Etc/GMT-1 varve import mnt --from-folders bit --dataset bit');
  t.regex(await volume.varve('import mnt --from-folders rs --dataset rs'), /Imported 1 snapshot; 1 came earlier/);
  const paths = 'rs/2020-01-0{1,2}T00-00-00Z/host/f bit/2020-03-04T04-06-07Z/f';
  t.is(await volume.sh(`cd mnt/snapshots; cat ${paths}; ls ..`), 'one\none\ntwo\nsnapshots');

  await volume.sh('mkdir -p later/2021-01-01T{07,08} later/2021-01-02.inprogress; touch later/2021-01-03.tgz');
  await volume.varve('retention mnt --dataset rs --keep-last 3');
  const { stdout, stderr } = await volume.attemptVarve('import mnt --from-folders later --dataset rs --dry-run');
  t.regex(stdout, /T07:00[^]*T08:00[^]*Would import 2/);
  t.regex(stderr, /is unfinished\n.*is no folder\n.*would forget 2 of the dataset's own/);

  await volume.sh('mkdir -p big/2020-01-01; cd big/*; head -c 60M /dev/urandom | split -b 1M');
  volume.start(t, 'varve import mnt --from-folders big --dataset big');
  await volume.until('(($(du -sm repo/store | cut -f1) > 25))');
  t.is(await volume.sh('ls -A mnt'), 'snapshots');
  await volume.kill();
  await volume.mount();
  await volume.varve('gc mnt', 'verify mnt');
  t.true((await volume.stats()).storedBytes < 100_000);
});
