// No systemd runs here, so stand-ins answer for it. test/machines/ has the same under the real one.
import { runAsOrdinaryUser } from '../support/ordinary-user.js';
import { testAsRoot as test } from '../support/test.js';

const SYSTEMCTL = `#!/bin/bash
  echo "$*" >>~/calls
  case $* in
    *ActiveState*) if mountpoint -q ~/mnt; then echo active; fi ;;
    *'start varve-mount'*) test ! -e ~/refuse && { mountpoint -q ~/mnt || varve mount ~/repo ~/mnt; } ;;
    *'disable --now varve-mount'*) ! mountpoint -q ~/mnt || varve umount ~/mnt ;;
  esac`;

const PREPARE = `mkdir tools docs; echo text >docs/file; PATH=~/tools:$PATH; units=~/.config/systemd/user
  echo "$SYSTEMCTL" >tools/systemctl; printf '#!/bin/sh\\necho "$*" >>~/calls' >tools/loginctl; chmod +x tools/*
  refused() { if "$@" &>said; then return 1; fi; tail -1 said; }`;

const asUser = (t, script, env) =>
  runAsOrdinaryUser(t, `${PREPARE}\n${script}`, { SYSTEMCTL, XDG_CONFIG_HOME: '', XDG_STATE_HOME: '', ...env });

test('systemd takes the units, with each word as it was given', async (t) => {
  const NAME = ` it's "100%h" $HOME \${X} \\n ; é`;
  const script = `mkdir "$NAME" run; echo secret >"$NAME.key"; touch "$NAME*.env"
    export VARVE_PASSWORD=secret
    varve setup repo mnt "$NAME" --exclude "$NAME" --create --password-file "$NAME.key" &>/dev/null
    varve umount mnt; varve setup repo mnt --password-file "$NAME.key" --env-file "$NAME*.env" &>/dev/null
    export XDG_RUNTIME_DIR=$PWD/run; systemd-analyze --user verify $units/* 2>&1
    SYSTEMD_LOG_LEVEL=debug systemd-analyze --user verify $units/varve-backup*.service 2>/dev/null >dump
    grep -F VARVE_PASSWORD_FILE dump | head -1 | cut -d= -f2-
    eval "words=($(sed -n 's/.*Command Line: \\(.* backup .*\\)/\\1/p' dump))"; printf '%s\\n' "\${words[@]:3}"`;
  const [password, ...words] = (await asUser(t, script, { NAME })).replace(/\/\S*\/home\//g, '~/').split('\n');
  t.is(password, `~/${NAME}.key`);
  // It turns $$ into $ only when it runs the command.
  const expected = [`--dataset=${NAME}`, `--exclude=${NAME}`, '--', '~/mnt', `~/${NAME}`];
  t.deepEqual(
    words,
    expected.map((word) => word.replaceAll('$', () => '$$')),
  );
});

test('a second run changes nothing, another source is added, and undo leaves only the repository', async (t) => {
  const script = `mkdir photos; varve setup repo mnt docs --create --schedule hourly --exclude '*.o' >/dev/null
    cat $units/* >before; varve setup repo mnt docs --create | grep rule; cat $units/* | cmp - before
    varve setup repo mnt photos >/dev/null; ls $units | wc -l
    varve setup --undo mnt docs | grep -c Removed; ls $units | grep -c photos
    varve setup --undo mnt | grep lingering; ls -A $units; refused varve setup --undo mnt
    varve retention repo | cut -d' ' -f1; grep -c disable-linger calls`;
  t.regex(
    await asUser(t, script),
    /^Kept the rule .*daily 14.*\n5\n2\n2\nTurned .*\nvarve: .* has nothing for .*\ndocs\nphotos\n1$/,
  );
});

test('it stores no rule that could cost a snapshot which is there already', async (t) => {
  const script = `varve init repo >/dev/null; varve backup -q repo docs --time 2001-01-01
    varve setup repo mnt docs | grep rule; varve backup -q mnt docs; ls mnt/snapshots/docs | wc -l; varve retention mnt`;
  t.regex(await asUser(t, script), /^"docs" has backups already.*\n3\nNo rule is stored/);
});

test('two sources never share a dataset by accident', async (t) => {
  const script = `mkdir -p other/docs; touch other/docs/file; varve init repo >/dev/null; varve backup -q repo docs
    refused varve setup repo mnt other/docs; ls -A $units; varve setup repo mnt docs >/dev/null
    refused varve setup repo mnt other/docs`;
  t.regex(await asUser(t, script), /^(varve: "docs" is the dataset of \S*home\/docs; .*--dataset.*\n?){2}$/);
});

test('a dataset that cp has filled must be named, and gets no rule', async (t) => {
  const script = `varve mount repo mnt --create --no-auto-commit; mkdir mnt/docs; touch mnt/docs/old; varve umount mnt
    refused varve setup repo mnt docs; varve setup repo mnt docs --dataset docs | grep rule`;
  t.regex(await asUser(t, script), /^varve: the dataset "docs" has files already.*\n.* no rule is stored/);
});

test('it tries the source, and warns of one with no files or on the same disk', async (t) => {
  const script = `mkdir -m 0 closed; refused varve setup repo mnt closed --create
    varve setup repo mnt docs --exclude '*' 2>&1 >/dev/null`;
  t.regex(await asUser(t, script), /^varve: cannot read .*closed.*\n.* same disk .*\n.* would have no files/);
});

test('secrets that only a mount can try are refused while it is mounted', async (t) => {
  const script = 'varve setup repo mnt --create >/dev/null; refused varve setup repo mnt --env-file docs/file';
  t.regex(await asUser(t, script), /only be tried by mounting; first run `varve umount/);
});

test('a password for a plain repository is refused beside an --env-file too', async (t) => {
  const script = `varve init repo >/dev/null; mkdir mnt
    refused varve setup repo mnt --env-file docs/file --password-file docs/file; ls $units; ls -A mnt`;
  t.regex(await asUser(t, script), /is not encrypted, and .* new repository$/);
});

test('two volumes in one source do not back up each other', async (t) => {
  const script = `varve mount other docs/other --create; trap 'varve umount docs/other' EXIT; varve backup -q other docs
    varve init repo >/dev/null; varve backup -q repo docs; varve ls repo docs/latest -R
    varve backup -q repo docs/other/docs --dataset inner; varve ls repo inner/latest`;
  t.is(await asUser(t, script), 'file\nfile');
});

test('while the disk is away, a second run makes no repository in its place', async (t) => {
  const script = `varve setup repo mnt --create >/dev/null; varve umount mnt; mv repo away
    refused varve setup repo mnt --create; test ! -e repo; ls $units | wc -l`;
  t.regex(await asUser(t, script), /^varve: the repository in .* is away; mount its disk\n1$/);
});

test('a mount that does not start leaves no unit behind', async (t) => {
  const script = 'touch refuse; refused varve setup repo mnt docs --create; ls -A $units';
  t.regex(
    await asUser(t, script),
    /^varve: the mount did not start; see `journalctl --user -u varve-mount-\w+.service`$/,
  );
});

test('what the units could not do is refused before anything is written', async (t) => {
  const cases = {
    'new mnt docs': /no repository in .*--create/,
    'locked mnt docs': /is encrypted; add --password-file/,
    'locked mnt docs --password-file docs/file': /password/,
    'locked mnt docs --password-file <(echo secret)': /not a plain file/,
    'new mnt gone --create': /gone does not exist/,
    'new mnt mnt/docs --create': /a part of the backups/,
    'new new/mnt --create': /is inside the repository/,
    'new mnt docs --create --schedule often': /"often" is no schedule/,
    'new mnt docs --create --schedule 2001-01-01': /is no schedule that will come/,
    'new docs --create': /docs is not empty/,
    'usb/new mnt --create': /usb does not exist; mount its disk/,
    'new mnt --create --env-file docs/file': /does not read an --env-file/,
    'plain mnt docs --password-file docs/file': /is not encrypted/,
    'new mnt docs --create --dataset snapshots': /keeps the name "snapshots"/,
    'new mnt docs --create --exclude-file gone': /cannot read gone/,
    "new mnt docs --create --dataset $'a\\nExecStart=b'": /cannot stand in a unit/,
    'new mnt --create --schedule daily': /need a <source>/,
    'repo mnt docs': /mnt is mounted, and not by systemd/,
    'mnt/new other --create': /is in the volume on/,
  };
  const script = `VARVE_PASSWORD=secret varve init locked --encrypt &>/dev/null; varve init plain >/dev/null
    ${Object.keys(cases)
      .map(
        (words) => `${words.startsWith('repo') ? 'varve mount repo mnt --create; ' : ''}refused varve setup ${words}`,
      )
      .join('\n')}
    varve setup new other docs --create --dry-run >/dev/null; test ! -e new; test ! -e .config`;
  const lines = (await asUser(t, script)).split('\n');
  for (const [position, pattern] of Object.values(cases).entries()) t.regex(lines[position], pattern);
});
