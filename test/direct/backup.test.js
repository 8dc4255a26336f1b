import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { AWKWARD_TREE } from '../support/awkward-tree.js';
import { MIB, seededBytes } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { volumeForFile } from '../support/shared-volume.js';
import { test } from '../support/test.js';

const sharedVolume = volumeForFile();

/** A file that has only just changed is not trusted to be unchanged next time. */
const settle = () => sleep(40);
const backUp = (volume, source, options) => volume.call('backup', join(volume.work, source), options);
const namesIn = (volume, folder) => volume.sh(`cd ${folder}; find . -type f | sort | xargs`);

async function assertMirrors(t, volume, source, dataset = source) {
  const wanted = await describeTree(join(volume.work, source));
  t.deepEqual(await describeTree(volume.path(dataset)), wanted);
  t.deepEqual(await describeTree(volume.path('snapshots', dataset, 'latest')), wanted);
}

test('a backup keeps everything, reads only what has changed, and leaves rsync nothing to do', async (t) => {
  const volume = await sharedVolume();
  await volume.sh(AWKWARD_TREE);
  await settle();
  const first = await backUp(volume, 'src');
  t.like(first, { dataset: 'src', outcome: 'complete', source: join(volume.work, 'src'), problemCount: 0 });
  t.true(first.readBytes < 3 * MIB, 'holes are not read');
  t.is(await volume.sh('stat -c %X src/long mnt/src/long | uniq'), '7');
  await assertMirrors(t, volume, 'src');

  // The kernel now has every name, and one that is not there.
  await volume.sh(`test ! -e mnt/src/new; cd src; echo new >new; touch -r constructor ../time; echo CONSTRUCTOR >constructor
    touch -r ../time constructor; mv twin moved; rm nothing; mkdir nothing; rmdir empty; echo file >empty; chmod 700 inherits`);
  await settle();
  t.like(await backUp(volume, 'src'), { readFiles: 3 });
  t.is(await volume.sh('cat mnt/src/new; test ! -e mnt/src/twin'), 'new');
  await assertMirrors(t, volume, 'src');
  t.is(await volume.sh('rsync -aHAXni --numeric-ids --delete src/ mnt/src/'), '');
});

test('what was changed through the mount gets a snapshot first, and is then read again', async (t) => {
  const volume = await sharedVolume();
  await volume.sh('mkdir edited; echo one >edited/f');
  await settle();
  await backUp(volume, 'edited');
  await volume.sh('echo two >mnt/edited/f; touch -r edited/f mnt/edited/f; echo only >mnt/edited/copy');
  const { stderr } = await volume.attemptVarve('backup mnt edited');
  const [, saved] = /they are now in (\S+)/.exec(stderr);
  t.is(await volume.sh(`cat mnt/snapshots/${saved}/{f,copy} mnt/snapshots/edited/latest/*`), 'two\nonly\none');
});

test('patterns, in any encoding, and caches leave things out; a dry run shows which', async (t) => {
  const volume = await sharedVolume();
  await volume.sh(`mkdir -p home/{keep,modules,cache,deep/top}; cd home; touch a.{txt,tmp,TMP} keep/b.tmp modules/c cache/d \\
    top deep/top/e $'e\\xcc\\x81' $'new\\nline.tmp'; echo 'Signature: 8a477f597d28d172789f06886806bc55' >cache/CACHEDIR.TAG`);
  const patterns = '# scratch\r\n*.tmp\r\n\r\n!keep/*.tmp\r\nmodules/\r\n/top\r\né\r\n';
  const utf16 = Buffer.from(`\ufeff${patterns}`, 'utf16le');
  const flags = '--exclude-file patterns --exclude-caches';
  for (const bytes of [`\ufeff${patterns}`, utf16, Buffer.from(utf16).swap16()]) {
    await writeFile(join(volume.work, 'patterns'), bytes);
    const shown = await volume.varve(`backup mnt home --dry-run ${flags}`);
    t.regex(shown, /- modules\/ {2}\(excluded\)[^]*- cache\/ {2}\(a cache\)[^]*5 files, 44 B, and leave out the 6/);
  }
  t.false((await volume.sh('ls mnt')).includes('home'));
  await volume.varve(`backup mnt home ${flags}`);
  t.is(await namesIn(volume, 'mnt/home'), './a.TMP ./a.txt ./cache/CACHEDIR.TAG ./deep/top/e ./keep/b.tmp');

  await writeFile(join(volume.work, 'patterns'), Buffer.from('a\ncafé\n', 'latin1'));
  t.regex(await volume.refusal(`backup mnt home ${flags}`), /not UTF-8 in line 2/);
  await writeFile(join(volume.work, 'patterns'), utf16.subarray(2));
  t.regex(await volume.refusal(`backup mnt home ${flags}`), /NUL bytes/);
});

test('a source that is missing, has become empty, or is the backups is refused, and nothing changes', async (t) => {
  const volume = await sharedVolume();
  await volume.sh('mkdir -p disk/lost+found; echo text >disk/f');
  await volume.varve('backup mnt disk');
  await volume.sh('rm disk/f');
  for (const [args, why] of [
    ['disk', /nothing to back up.*--allow-empty/],
    ['gone --dataset disk', /does not exist/],
    ['mnt/disk', /a part of the backups/],
    ['repo --dataset disk', /a part of the backups/],
    ['disk --dataset snapshots', /keeps the name/],
    ['disk --dataset a/b', /cannot be the name/],
    ['disk --time 2023-02-30', /Write a date/],
    ['disk --time 2999-01-01', /not between 1970 and now/],
    ['/', /add --dataset/],
  ])
    t.regex(await volume.refusal(`backup mnt ${args}`), why);
  t.is(await volume.sh('cat mnt/disk/f; ls mnt/snapshots/disk | wc -l'), 'text\n2');
  await volume.varve('backup mnt disk --allow-empty');
  t.is(await namesIn(volume, 'mnt/disk'), '');
});

test('an earlier --time does not take the place of latest, and a file can be the source', async (t) => {
  const volume = await sharedVolume();
  await volume.sh('echo new >notes');
  await volume.varve('backup mnt notes');
  await volume.sh('echo old >notes');
  await volume.varve('backup mnt notes --time 2001-02-03T04:05+01:00 --label then');
  t.is(await volume.sh('cat mnt/snapshots/notes/{latest,then,2001-02-03T03-05-00Z}/notes'), 'new\nold\nold');
  await volume.varve('retention mnt --dataset notes --keep-last 2');
  t.regex(await volume.refusal('backup mnt notes --time 2000-01-01'), /would forget a snapshot of that date at once/);
});

test('a tar stream replaces the live folder, and one that is cut off makes no snapshot', async (t) => {
  const volume = await sharedVolume();
  await volume.sh('mkdir -p tarred/sub; echo old >tarred/sub/old');
  await backUp(volume, 'tarred');
  await writeFile(join(volume.work, 'tarred/sub/large'), seededBytes('large', 9 * MIB));
  await volume.sh('rm tarred/sub/old; ln tarred/sub/large tarred/twin; tar cf all.tar -H posix -C tarred .');
  const tar = await readFile(join(volume.work, 'all.tar'));
  const send = (bytes) => volume.call('backup', ReadableStream.from([bytes]), { dataset: 'tarred' });
  await t.throwsAsync(send(tar.subarray(0, 6 * MIB)), { code: 'INVALID', message: /cut off/ });
  t.is(await namesIn(volume, 'mnt/tarred'), './sub/old');
  t.like(await send(tar), { outcome: 'complete', readBytes: 9 * MIB });
  await assertMirrors(t, volume, 'tarred');
  t.is((await volume.snapshots()).filter(({ dataset }) => dataset === 'tarred').length, 2);
});

test('dump gives a file, or a folder as a tar that has everything; ls lists it', async (t) => {
  const volume = await sharedVolume();
  await volume.sh(`mkdir dumped; cd dumped; ${AWKWARD_TREE}`);
  await backUp(volume, 'dumped');
  const repository = await volume.repository();
  await writeFile(join(volume.work, 'dump.tar'), repository.dump('dumped/latest/src'));
  await writeFile(join(volume.work, 'holes'), repository.dump('dumped/latest/src/holes'));
  await volume.sh(`cmp holes dumped/src/holes; mkdir out; (($(stat -c %s dump.tar) < 4000000))
    tar xpf dump.tar --xattrs --xattrs-include='*' --numeric-owner -C out 2>/dev/null`);
  t.deepEqual(await describeTree(join(volume.work, 'out')), await describeTree(join(volume.work, 'dumped/src')));
  t.regex(await volume.refusal('dump mnt dumped/latest/src/dangling'), /is a symlink to gone/);

  t.is(await volume.varve('ls mnt dumped/latest/src/twin'), 'second-name\ntwin/');
  const long = await volume.varve('ls mnt dumped/latest -lR');
  t.regex(long, /^drwxrwsr-t .* 2017-07-14T02:40:00Z {2}src\/empty\/$/m);
  t.regex(long, /src\/line\\x0abreak$[^]*src\/odd -> \\xfe$/m);
});
