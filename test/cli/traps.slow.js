import { cp, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { runAsOrdinaryUser } from '../support/ordinary-user.js';
import { attempt, CLI, PROJECT, run } from '../support/run.js';
import { test, testAsRoot } from '../support/test.js';
import { scratchFolder, Volume } from '../support/volume.js';

const unmounted = async (t) => new Volume(await scratchFolder(t), ['--no-auto-commit']);

/** Runs bash with a private copy of /etc. */
const WITH_OWN_ETC = `unshare --mount bash -euc 'cp -a /etc etc; mount --bind etc /etc; eval "$SCRIPT"'`;

const BARE_MOUNT_POINT = `touch f; mkdir own
  for point in mnt mnt own; do
    varve mount repo $point --create; cp f $point/; varve umount $point
    cp f $point/ 2>/dev/null && echo taken || echo refused
  done`;

testAsRoot('a mount point that varve made refuses writes while it is bare, from root and from a user', async (t) => {
  t.is(await (await unmounted(t)).sh(BARE_MOUNT_POINT), 'refused\nrefused\ntaken');
  t.is(await runAsOrdinaryUser(t, BARE_MOUNT_POINT), 'refused\nrefused\ntaken');
});

testAsRoot('no repository is made under the bare mount point of a disk', async (t) => {
  const volume = await unmounted(t);
  const script = `mkdir "my disk"; echo "tmpfs $PWD/my\\\\040disk tmpfs noauto 0 0" >/etc/fstab
    varve mount "my disk/repo" mnt --create 2>&1 || varve init "my disk/repo" 2>&1 || ls -A "my disk"
    mount "my disk"; varve init "my disk/repo"`;
  t.regex(await volume.sh(WITH_OWN_ETC, { SCRIPT: script }), /^(varve: .*mount that disk first\n){2}Made a repository/);
});

test('the documented systemd set-up fails while the disk is away', async (t) => {
  const volume = await unmounted(t);
  const read = (path) => readFile(join(PROJECT, path), 'utf8');
  const [, settings] = /```sh\n(REPO=[^`]*)```/.exec(await read('docs/automation.md'));
  const unit = await read('mount-scripts/systemd/varve@.service');
  const start = [...unit.matchAll(/^ExecStart(?:Pre)?=(.*)/gm)].map(([, command]) => command).join('\n');
  const script = `${settings} FLAGS=--create REPO=disk/repo MNT=mnt; mkdir -p disk; ${start}`;
  t.is((await volume.attempt(script)).status, 1);
  t.is(await volume.sh('ls -A disk'), '');
  await volume.sh(`varve init disk/repo; ${script}; test -d mnt/snapshots`);
});

for (const [kind, init] of [
  ['folder', '--dedup deferred'],
  ['array', '--disk a --disk b --disk c'],
]) {
  testAsRoot(`root leaves every file of another user's ${kind} to that user, even in a crash`, async (t) => {
    const volume = await unmounted(t);
    const strangers = () => volume.sh('find repo a b c ! -user 1234 -o ! -group 1235');
    await volume.sh(`mkdir a b c mnt; varve init repo ${init}; chown -R 1234:1235 repo a b c`);
    await volume.mount();
    await volume.sh('mkdir mnt/d; head -c 9M /dev/urandom >mnt/d/f');
    await volume.varve('commit mnt/d', 'pin mnt d/latest');
    t.is(await volume.sh('stat -c %u mnt'), '1234');
    await volume.kill();
    t.is(await strangers(), '');
    await volume.sh('varve umount mnt; rm -r repo/index');
    await volume.varve('gc repo', 'retention repo --keep-last 1');
    t.is(await strangers(), '');
  });
}

testAsRoot('doctor notices that updatedb would index the snapshots, and its fix works', async (t) => {
  const script = `echo 'PRUNEFS="NFS proc"' >/etc/updatedb.conf
    varve doctor | grep -A1 updatedb: >said; cut -c1-7 said | head -1
    eval "$(sed -n 's/.*fix: sudo //p' said)"; varve doctor | grep updatedb; cat /etc/updatedb.conf`;
  t.is(
    await (await unmounted(t)).sh(WITH_OWN_ETC, { SCRIPT: script }),
    'warning\nok       updatedb\nPRUNEFS="fuse.varve NFS proc"',
  );
});

test('--scrub-interval 1m is said to be a minute', async (t) => {
  t.regex((await Volume.create(t, { mount: ['--scrub-interval', '1m'] })).stderr, /1m counts in minutes/);
});

testAsRoot('the mount helper takes `user` and `noexec`, for root and for a user', async (t) => {
  const script = (project) => `mkdir mnt
    "${project}/mount-scripts/mount.varve" repo mnt -o "rw,create,noexec,nosuid,nodev,user,node=$NODE"
    cp /bin/true mnt/; mnt/true 2>/dev/null || echo $?; varve umount mnt`;
  t.is(await (await unmounted(t)).sh(script('$PROJECT'), { PROJECT, NODE: process.execPath }), '126');
  t.is(await runAsOrdinaryUser(t, `NODE=node; ${script('../project')}`), '126');
});

test('a WAL database in a snapshot opens in both of the documented ways', async (t) => {
  const volume = await Volume.create(t);
  const sql = 'pragma journal_mode=wal; create table t(x); insert into t values (1)';
  await volume.sh(`mkdir mnt/d; sqlite3 mnt/d/closed.db '${sql}'
    sqlite3 open.db '${sql}' '.shell cp open.db open.db-wal mnt/d'`);
  await volume.commit('d');
  const script = `sqlite3 "file:$PWD/mnt/snapshots/d/latest/closed.db?immutable=1" 'select * from t'
    mkdir copy; cp mnt/snapshots/d/latest/open.db* copy; sqlite3 copy/open.db 'select * from t'`;
  t.is(await volume.sh(script), '1\n1');
});

testAsRoot(
  'doctor names the fix for a missing device, and for a missing native module, as other commands do',
  async (t) => {
    const script = `
    mount -t tmpfs tmpfs "$PROJECT/node_modules/zstd-napi/build"; "$@" init repo
    "$@" snapshots repo; mount -t tmpfs tmpfs "$PROJECT/src/native/build"; mount -t tmpfs tmpfs /dev; "$@" doctor`;
    const options = { cwd: await scratchFolder(t), env: { PROJECT } };
    const { status, stdout, stderr } = await attempt(
      'unshare',
      ['--mount', 'sh', '-c', script, '-', process.execPath, CLI],
      options,
    );
    t.is(status, 1);
    t.regex(stderr, /^(varve: zstd-napi does not load: it is not built.*npm run rebuild.*\n)+$/);
    t.regex(
      stdout,
      /failed +\/dev\/fuse.*\n +fix: run `modprobe fuse`[^]*addon.*\n +fix: npm run rebuild[^]*failed +zstd-napi[^]*ok +Reed-Solomon/,
    );
  },
);

testAsRoot('mount -t varve and a line in fstab work, and a plain umount commits', async (t) => {
  const script = `
    mkdir sbin mnt; ln -s "$PROJECT/mount-scripts/mount.varve" sbin/; mount --bind sbin /sbin
    trap 'umount mnt 2>/dev/null; timeout 30 flock "my repo" true' EXIT
    mount -t varve -o "create,node=$NODE,cache-size=64M" "$PWD/my repo" mnt
    mkdir mnt/d; echo text >mnt/d/f; umount mnt
    timeout 30 flock 'my repo' true
    echo "$PWD/my\\040repo $PWD/mnt varve ro,nofail,x-systemd.automount,node=$NODE 0 0" >fstab
    mount --fstab fstab --all; mount --fstab fstab --all
    cat mnt/snapshots/d/latest/f; if touch mnt/new 2>/dev/null; then exit 1; fi`;
  t.is(
    await run('unshare', ['--mount', 'bash', '-euc', script], {
      cwd: await scratchFolder(t),
      env: { PROJECT, NODE: process.execPath },
    }),
    'text',
  );
});

test("the timer's service reads a local source directly, and any with rsync's flags through rsync", async (t) => {
  const volume = await Volume.create(t);
  const unit = await readFile(join(PROJECT, 'mount-scripts/systemd/varve-backup@.service'), 'utf8');
  const commands = [...unit.matchAll(/^ExecStart=(.*)/gm)].map(([, command]) => command.replaceAll('$$', () => '$'));
  const script = `mkdir -p bin "my files"; touch "my files/"{a,b}; ln -sf "$PROJECT/mount-scripts/backup.sh" bin/varve-backup
    export PATH=$PWD/bin:$PATH SOURCE="$PWD/my files" MNT=mnt DATASET=d; ${commands.join('\n')}; ls mnt/d`;
  t.regex(await volume.sh(script, { PROJECT, BACKUP_FLAGS: '--exclude a', RSYNC_FLAGS: '' }), /1 file.*\nb$/);
  t.is(await volume.sh(script, { PROJECT, BACKUP_FLAGS: '', RSYNC_FLAGS: '--exclude=b --delete-excluded' }), 'a');
  t.like(await volume.snapshots(), { 0: { source: join(volume.work, 'my files') }, 1: { source: null }, length: 2 });
});

test('systemd accepts the units', async (t) => {
  const work = await scratchFolder(t);
  await cp(join(PROJECT, 'mount-scripts/systemd'), work, { recursive: true });
  const units = ['varve@home.service', 'varve-backup@home.service', 'varve-backup@home.timer'];
  t.like(await attempt('systemd-analyze', ['verify', ...units.map((unit) => join(work, unit))]), {
    status: 0,
    stderr: '',
  });
});
