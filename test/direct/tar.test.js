import { hash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { checksumOf } from '../../dist/tar/header.js';
import { TarReader } from '../../dist/tar/reader.js';
import { encodeMember, END_OF_ARCHIVE } from '../../dist/tar/writer.js';
import { KIB, propertyOptions, seededRandom } from '../support/data.js';
import { run } from '../support/run.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';

const LONG = `${'long'.repeat(30)}/${'\xe9'.repeat(120)}`;
const FORMS = ['gnu', 'posix --sparse-version=0.0', 'posix --sparse-version=0.1', 'posix --sparse-version=1.0'];
const TREE = String.raw`mkdir src; cd src; long=$(printf 'long%.0s' {1..30})/$(printf '\xe9%.0s' {1..120})
  mkdir -p "$long"; echo text >"$long/f"; ln "$long/f" twin; ln -s "$long" link; touch -md @-5.25 twin
  for block in {1..6}; do printf x | dd of=holes bs=8K seek=$((2 * block)) status=none; done; truncate -s 200K holes
  setfattr -n 'user.a=%' -v 0x000aff holes; setfacl -m u:4321:rw,g:root:r holes; cd ..`;

let samples;
/** A stream in each form, as GNU tar writes it. */
async function samplesOf(t) {
  if (samples) return samples;
  const cwd = await scratchFolder(t);
  const tar = (flags, name) => `tar cSf ${name} -b 1 --sort=name -C src -H ${flags} .`;
  const commands = FORMS.map((form, number) => tar(`${form} ${number > 0 ? '--xattrs' : ''}`, number));
  await run('bash', ['-euc', [TREE, ...commands, tar('posix --acls', 'acls')].join('\n')], { cwd });
  const [holes, acls, ...streams] = await Promise.all(
    ['src/holes', 'acls', ...FORMS.keys()].map((name) => readFile(join(cwd, `${name}`))),
  );
  return (samples = { holes, acls, streams });
}

async function readAll(bytes, stepBytes = 777) {
  async function* parts() {
    for (let start = 0; start < bytes.length; start += stepBytes) yield bytes.subarray(start, start + stepBytes);
  }
  const members = new Map();
  const reader = new TarReader(parts(), () => undefined);
  for (let member = await reader.next(); member; member = await reader.next()) {
    const contents = member.size <= 1024 * KIB ? Buffer.alloc(member.size) : undefined;
    for (const { offset, length } of contents ? member.ranges : [])
      await reader.readInto(contents.subarray(offset, offset + length));
    members.set(member.path, { ...member, sha256: contents && hash('sha256', contents) });
  }
  return members;
}

function streamOf(...members) {
  const time = { seconds: 0, nanoseconds: 0 };
  const metadata = { mode: 0o100644, uid: 0, gid: 0, mtime: time, atime: time, xattrs: new Map() };
  const parts = members.flatMap((own) => encodeMember({ metadata, target: '', rdev: 0, size: 0, ranges: [], ...own }));
  return Buffer.concat([...parts, END_OF_ARCHIVE]);
}

function withField(bytes, header, start, text) {
  const changed = Buffer.from(bytes);
  changed.write(text, header + start, 'latin1');
  changed.write(`${checksumOf(changed.subarray(header)).toString(8).padStart(7, '0')}\0`, header + 148);
  return changed;
}

test("every form of GNU tar's gives the same names, links and holes, and pax the rest", async (t) => {
  const { holes, acls, streams } = await samplesOf(t);
  const all = await Promise.all(streams.map((stream) => readAll(stream)));
  for (const members of all) {
    t.like(Object.fromEntries(members), {
      holes: { size: holes.length, sha256: hash('sha256', holes), ranges: { length: 6 } },
      link: { target: LONG },
      [`${LONG}/f`]: { sha256: hash('sha256', 'text\n'), metadata: { mtime: { seconds: -6 } } },
      twin: { firstPath: `${LONG}/f` },
    });
  }
  const { xattrs } = all[3].get('holes').metadata;
  t.is(all[3].get('twin').metadata.mtime.nanoseconds, 75e7);
  t.deepEqual(xattrs.get('user.a=%'), Buffer.of(0, 10, 255));
  const fromText = (await readAll(acls)).get('holes').metadata.xattrs;
  t.deepEqual([...fromText], [['system.posix_acl_access', xattrs.get('system.posix_acl_access')]]);
});

test('a stream that is cut off at any block is refused', async (t) => {
  const [stream] = (await samplesOf(t)).streams;
  for (let length = 0; length < stream.length; length += 512)
    await t.throwsAsync(readAll(stream.subarray(0, length), Infinity), {
      code: 'INVALID',
      message: /cut off|is empty/,
    });
});

test('paths that lead out, huge headers and what is no tar are refused by name', async (t) => {
  const good = streamOf({ path: 'f' });
  t.deepEqual([...(await readAll(streamOf({ path: '//etc/./f' }))).keys()], ['etc/f']);
  for (const [stream, message] of [
    [streamOf({ path: 'a/../../f' }), /could lead out/],
    [streamOf({ path: 'f', firstPath: '../f' }), /could lead out/],
    [withField(good, 0, 124, '77777777777').subarray(0, 512), /header of 8589934591 bytes is too large/],
    [withField(good, 1024, 156, 'M'), /unknown type "M"/],
    [Buffer.concat([good, good]), /goes on after its end/],
    [Buffer.from('1f8b0800', 'hex'), /pipe it through `gzip -d`/],
    [Buffer.from('Permission denied\n'), /does not start as one/],
  ])
    await t.throwsAsync(readAll(stream), { code: 'INVALID', message });
});

test('a mutated stream is refused, or gives only members that a dataset can have', async (t) => {
  const { acls, streams } = await samplesOf(t);
  const { seed, numRuns } = propertyOptions(1000);
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  const counts = { refused: 0, read: 0 };
  for (let round = 0; round < numRuns; round++) {
    const original = [acls, ...streams][round % 5];
    const texts = [...Array(original.length / 512).keys()].filter((block) => original[512 * block + 1] !== 0);
    let stream = original;
    for (let count = 1 + below(3); count > 0; count--) {
      const [block, start] = [512 * texts[below(texts.length)], below(random() < 0.7 ? 160 : 505)];
      const text = [
        String.fromCharCode(below(256)),
        '\xff\xff',
        '\x80',
        '../',
        '\0',
        '9',
        '-1',
        '\n',
        'S',
        'x',
        'L',
        '1',
      ][below(12)];
      // Nearly every change to a header would otherwise stop at its checksum.
      if (original.toString('latin1', block + 257, block + 262) === 'ustar')
        stream = withField(stream, block, start, text);
      else (stream = Buffer.from(stream)).write(text, block + start, 'latin1');
    }
    const members = await readAll(stream, Infinity).catch((error) => {
      if (error.code !== 'INVALID') throw new Error(`in round ${round}`, { cause: error });
    });
    counts[members ? 'read' : 'refused']++;
    for (const { path, firstPath = '', size, ranges, metadata } of members?.values() ?? []) {
      const numbers = [size, metadata.uid, metadata.gid, metadata.mode, metadata.mtime.nanoseconds];
      const isSound =
        [path, firstPath].every((own) => !/^\/|\/$|\/\/|\0|(^|\/)\.\.?(\/|$)/.test(own)) &&
        numbers.every((number) => Number.isSafeInteger(number) && number >= 0) &&
        ranges.every(({ offset, length }) => offset >= 0 && offset + length <= size);
      if (!isSound) t.fail(`round ${round}: ${path}`);
    }
  }
  t.true(counts.refused > numRuns / 10 && counts.read > numRuns / 10, JSON.stringify(counts));
});
