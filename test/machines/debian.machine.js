import { copyFile, cp, mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { AWKWARD_TREE } from '../support/awkward-tree.js';
import { MIB, seededBytes } from '../support/data.js';
import { PROJECT, run } from '../support/run.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';
import { Machine } from './machine.js';
import { debFor } from './packages.js';

const ARCHES = ['amd64', 'arm64'];
const REPO = '/media/usb/repo';
const MNT = '/home/anna/varve';
/** It has all that a unit of systemd could take for something else. */
const DATASET = 'My "100%" $files';
const SOURCE = `'/home/anna/${DATASET}'`;
/** With no login, which would start her units. */
const AS_ANNA = 'runuser -u anna -- env XDG_RUNTIME_DIR=/run/user/1000';
const BACKUP_UNIT = '$(cd /home/anna/.config/systemd/user; echo varve-backup-My*.service)';

async function makeDisk(path, size, ...flags) {
  await run('mke2fs', ['-q', '-t', 'ext4', ...flags, path, size]);
  return path;
}

async function makeParcel(work) {
  const folder = join(work, 'parcel');
  await mkdir(folder);
  await cp(join(PROJECT, 'docs'), join(folder, 'files'), { recursive: true });
  await writeFile(join(folder, 'files/random'), seededBytes('machines', 4 * MIB));
  // Each takes long enough to be cut off in the middle.
  for (const [name, size] of Object.entries({ copied: 200, first: 80, second: 80 }))
    await writeFile(join(folder, name), seededBytes(name, size * MIB));
  for (const arch of ARCHES) await copyFile(debFor(arch), join(folder, `${arch}.deb`));
  return makeDisk(join(work, 'parcel.img'), '1G', '-d', folder);
}

const mountDisk = (machine) => machine.until('mount LABEL=backups /media/usb');

/** Waits until there are that many snapshots of a dataset, and resolves to their outcomes. */
async function outcomesAt(machine, dataset, count) {
  const folder = `'${MNT}/snapshots/${dataset}'`;
  await machine.until(`test "$(${AS_ANNA} ls ${folder} | grep -c ^2)" -ge ${count}`);
  const snapshots = JSON.parse(await machine.root(`${AS_ANNA} varve snapshots ${MNT} --json`));
  return snapshots.filter((own) => own.dataset === dataset).map(({ outcome }) => outcome);
}

const complete = (count) => Array(count).fill('complete');

/** Resolves when a backup of a large new file is under way. */
async function startLongBackup(machine, name) {
  await machine.until(`test "$(${AS_ANNA} systemctl --user is-active ${BACKUP_UNIT})" = inactive`);
  const count = `$(find ${REPO}/store/containers -type f | wc -l)`;
  await machine.root(`install -o anna /mnt/${name} ${SOURCE}; before=${count}
    ${AS_ANNA} systemctl --user start --no-block ${BACKUP_UNIT}
    for _ in {1..1000}; do ((${count} < before + 2)) || exit 0; sleep 0.2; done; exit 1`);
}

/** Every way in and out. It prints what differs. */
const ROUND_TRIPS = `mkdir awkward; cd awkward; ${AWKWARD_TREE}
  same() { rsync -naHAXci --modify-window=-1 --delete src/ "$1/"; }
  varve mount repo mnt --create --no-auto-commit
  rsync -aHAXS src/ mnt/rsync/; cp -a src mnt/cp; varve backup -q mnt src
  for dataset in rsync cp; do varve commit mnt/$dataset >/dev/null; done
  for dataset in rsync cp src; do same mnt/$dataset; same mnt/snapshots/$dataset/latest; done
  mkdir shared; setfacl -dm u:99:rwx shared
  varve restore mnt cp/latest shared/back >/dev/null; same shared/back
  varve forget mnt cp/latest >/dev/null; varve gc mnt >/dev/null; varve umount mnt
  varve init second >/dev/null; varve copy repo second >/dev/null; varve verify second >/dev/null
  varve restore second rsync/latest shared/back --overwrite >/dev/null; same shared/back`;

/** What an ordinary user goes through. Each step builds on the last. */
const STEPS = {
  async 'the .deb installs'(t, machine) {
    await machine.boot();
    t.regex(
      await machine.root('uname -r; ls /sys/class/net; command -v node cc || true; grep -c avx /proc/cpuinfo || true'),
      /^6\.1\..*\nlo\n0$/,
    );
    await machine.root(`mkdir -p /media/usb; echo '/dev/vdb /mnt ext4 ro 0 0' >>/etc/fstab; mount /mnt
      dpkg --install /mnt/${machine.arch}.deb; dpkg --verify varve
      cd /usr/share; ls man/man1/varve{,-setup}.1.gz man/man8/mount.varve.8.gz bash-completion/completions/varve`);
    t.regex(await machine.user('varve doctor'), /ok +RocksDB: the portable build/);
  },

  async 'an awkward tree comes back exactly, for a user and for root'(t, machine) {
    t.is(await machine.user(ROUND_TRIPS), '');
    t.is(await machine.root(`cd /root; ${ROUND_TRIPS}`), '');
  },

  async 'one command sets up the mount and the backup'(t, machine, disk) {
    await machine.plugIn(disk);
    await mountDisk(machine);
    await machine.root('chown anna /media/usb');
    const said = await machine.user(`cp -r /mnt/files ${SOURCE}; varve setup ${REPO} varve ${SOURCE} --create`);
    t.regex(said, /^Made a repository[^]*Wrote \/home\/anna\/.config\/systemd\/user\/[^]*lingering[^]*Stored the rule/);
    t.deepEqual(await outcomesAt(machine, DATASET, 1), complete(1));
  },

  async 'a copy that Ctrl-C cuts off is marked so'(t, machine) {
    for (const [dataset, command] of Object.entries({ rsync: 'rsync -a', cp: 'cp' })) {
      await machine.user(`set -m; mkdir varve/${dataset}; ${command} /mnt/copied varve/${dataset}/ &
        until [[ $(find varve/${dataset} -type f -size +1) ]]; do sleep 0.1; done; kill -INT -- -$!; wait`);
      t.deepEqual(await outcomesAt(machine, dataset, 1), ['interrupted']);
    }
  },

  async 'a backup goes on after a suspend'(t, machine) {
    await startLongBackup(machine, 'first');
    const state = `rtcwake --mode ${machine.arch === 'amd64' ? 'mem' : 'freeze'} --seconds 30 >/dev/null; cat /sys/power/suspend_stats/success
      ${AS_ANNA} systemctl --user show --value --property=SubState ${BACKUP_UNIT}`;
    t.regex(await machine.root(state), /\b1\nstart$/);
    t.deepEqual(await outcomesAt(machine, DATASET, 2), complete(2));
  },

  async 'a backup that a shutdown cuts off is made when the disk is plugged in again'(t, machine, disk) {
    await startLongBackup(machine, 'second');
    await machine.shutDown();
    await machine.boot();
    await machine.until(`journalctl --boot -1 | grep 'the backup was interrupted by SIGTERM'
      journalctl --boot | grep 'there is no repository in ${REPO}'`);
    t.is(await machine.root('ls -A /media/usb'), '');
    await machine.plugIn(disk);
    await mountDisk(machine);
    t.deepEqual(await outcomesAt(machine, DATASET, 3), complete(3));
  },

  async 'the timer makes up for a day on which the machine was off'(t, machine, disk) {
    await machine.until(`test -z "$(ls /home/anna/.local/state/varve/due-*)"`);
    await machine.root(`echo 'LABEL=backups /media/usb ext4 nofail 0 0' >>/etc/fstab; echo new >${SOURCE}/new`);
    await machine.shutDown();
    machine.daysAhead = 1;
    await machine.boot(disk);
    t.deepEqual(await outcomesAt(machine, DATASET, 4), complete(4));
  },

  async 'a backup that fails is tried again'(t, machine) {
    await machine.until(`test "$(${AS_ANNA} systemctl --user is-active ${BACKUP_UNIT})" = inactive`);
    await machine.user(`unit=${BACKUP_UNIT}; mkdir .config/systemd/user/$unit.d
      printf '[Service]\\nRestartSec=5\\n' >.config/systemd/user/$unit.d/soon.conf; systemctl --user daemon-reload
      mv ${SOURCE} away; if systemctl --user start $unit; then exit 1; fi; mv away ${SOURCE}`);
    t.deepEqual(await outcomesAt(machine, DATASET, 5), complete(5));
  },

  async 'the files come back, and the set-up is undone'(t, machine) {
    await machine.user(`varve restore varve '${DATASET}/latest' back; diff -r ${SOURCE} back
      cmp /mnt/files/random 'varve/snapshots/${DATASET}/latest/random'; rm -r back .config/systemd/user/*.d`);
    t.regex(await machine.user('varve setup --undo varve'), /^(Removed .*\n){3}Turned lingering off/);
    const left = 'find /home/anna/.config/systemd /home/anna/.local/state /var/lib/systemd/linger ! -type d';
    t.is(await machine.root(`${left}; grep fuse.varve /proc/mounts || true`), '');
  },

  async "the system's timers run: those of the command, and the units that come with the package"(t, machine) {
    await machine.root(`echo secret >/root/password
      varve setup /var/backups/a /srv/a /etc --create --password-file /root/password --schedule minutely`);
    await machine.until('test "$(ls /srv/a/snapshots/etc | grep -c ^2)" -ge 2');
    t.regex(await machine.root('varve setup --undo /srv/a'), /^Removed \/etc\/systemd\/system\//);
    await machine.root(`varve init /var/backups/b; mkdir /etc/varve
      printf '%s\\n' REPO=/var/backups/b MNT=/srv/b SOURCE=/mnt/files DATASET=d RSYNC_FLAGS=--quiet >/etc/varve/b.conf
      systemctl start varve-backup@b.timer varve-backup@b; systemctl stop varve-backup@b.timer varve-backup@b varve@b
      mount -t varve -o ro /var/backups/b /srv/b; diff -r /mnt/files /srv/b/snapshots/d/latest; umount /srv/b`);
  },

  async 'the power goes while there are changes in no snapshot'(_t, machine) {
    await machine.root(`${AS_ANNA} bash -ec 'varve mount ${REPO} ${MNT} --no-auto-commit; cd ${MNT}; mkdir pending
      cp /mnt/files/*.md pending; uname -m >pending/machine; sync pending/* pending'`);
    await machine.cutPower();
  },
};

async function takeOver(t, machine, disk) {
  await machine.boot(disk);
  await machine.until('mountpoint /media/usb');
  const said =
    await machine.user(`varve mount ${REPO} varve; diff -r -x machine -x random -x '*.png' -x '*.svg' /mnt/files varve/pending
    cat varve/pending/machine; diff -r ${SOURCE} 'varve/snapshots/${DATASET}/latest'
    varve backup varve ${SOURCE} --reread --json; varve verify varve; varve log varve; varve umount varve`);
  t.regex(said, machine.arch === 'amd64' ? /^aarch64\n/ : /^x86_64\n/);
  // Each machine has cut and hashed the same files to the same chunks.
  t.regex(said, /"newBytes":0,[^]*No damage/);
  t.notRegex(said, /rebuil|damaged \(/i);
  await machine.shutDown();
}

test('Debian 12 keeps backups on an old x64 and on arm64, and a disk moves between them', async (t) => {
  t.timeout(60 * 60_000);
  const work = await scratchFolder(t);
  const parcel = await makeParcel(work);
  const machines = await Promise.all(ARCHES.map((arch) => Machine.create(t, arch, work, parcel)));
  const disks = await Promise.all(ARCHES.map((arch) => makeDisk(join(work, `${arch}.disk`), '2G', '-L', 'backups')));
  const onEach = async (task) => {
    const results = await Promise.allSettled(machines.map(task));
    t.deepEqual(
      results.flatMap(({ reason }) => reason?.message ?? []),
      [],
    );
  };
  await onEach(async (machine, position) => {
    for (const [name, step] of Object.entries(STEPS)) {
      await step(t, machine, disks[position]);
      console.log(`${machine.arch}: ${name}`);
    }
  });
  await onEach((machine, position) => takeOver(t, machine, disks.at(position - 1)));
});
