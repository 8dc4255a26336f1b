import { randomBytes } from 'node:crypto';
import { appendFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MIB } from '#varve/util/bytes.js';
import { inScratchFolder, resticEnvironment, resticIn, run, secondsFor, shell } from './support/commands.js';
import { linuxSources } from './support/public-data.js';
import { varve } from './support/mounted-volume.js';
import { printTable } from './support/report.js';
import { createBucket, server, slowLinkTo, type SlowLink } from './support/servers.js';

const S3_PORT = 21_810;
const ROUND_TRIP_MS = 40;
const DAYS = 3;
const DAY = { editedOneIn: 200, photos: 5, photoBytes: 3 * MIB };

interface Contender {
  backUp(): Promise<unknown>;
  copy(): Promise<unknown>;
}

async function varveIn(work: string, source: string): Promise<Contender> {
  const [home, away] = [join(work, 'home'), join(work, 'away')];
  process.env.VARVE_PASSWORD = 'benchmark';
  await varve('init', home, '--encrypt');
  await varve('init', away, '--encrypt', '--store', 's3://copies/varve');
  return { backUp: () => varve('backup', home, source), copy: () => varve('copy', home, away) };
}

async function resticTo(work: string, source: string, link: SlowLink): Promise<Contender> {
  const { RESTIC_REPOSITORY: home = '', RESTIC_PASSWORD: password = '' } = resticEnvironment(work);
  const away = ['--repo', `s3:http://127.0.0.1:${link.port}/copies/restic`, '--from-repo', home];
  const restic = resticIn(work);
  process.env.RESTIC_FROM_PASSWORD = password;
  await restic(['init']);
  await restic(['init', ...away, '--copy-chunker-params']);
  return { backUp: () => restic(['backup', '.'], source), copy: () => restic(['copy', ...away]) };
}

async function passDay(source: string, files: readonly string[], day: number): Promise<void> {
  for (const file of files.filter((_, number) => number % DAY.editedOneIn === day))
    await appendFile(file, `day ${day}\n`);
  for (let photo = 0; photo < DAY.photos; photo++)
    await writeFile(join(source, `${day}-${photo}.jpg`), randomBytes(DAY.photoBytes));
}

async function measure(work: string, link: SlowLink): Promise<void> {
  const source = join(work, 'tree');
  await run('cp', ['-a', (await linuxSources()).tree, source]);
  const files = (await shell('find "$1" -type f | sort', source)).trimEnd().split('\n');
  await createBucket(link.port, 'copies');
  const contenders = [await varveIn(work, source), await resticTo(work, source, link)];
  const rows = [];
  const changes = new Map<string, () => Promise<void>>([['first', () => Promise.resolve()]]);
  for (let day = 1; day <= DAYS; day++) changes.set(`day ${day}`, () => passDay(source, files, day));
  changes.set('one line', () => appendFile(join(source, 'README'), 'one line\n'));
  for (const [title, change] of changes) {
    await change();
    const [seconds, mib]: [number[], number[]] = [[], []];
    for (const contender of contenders) {
      await contender.backUp();
      link.bytesMoved = 0;
      seconds.push(await secondsFor(() => contender.copy()));
      mib.push(link.bytesMoved / MIB);
    }
    const withRatio = ([ours = NaN, theirs = NaN]: number[]): (number | string)[] => [
      ours,
      theirs,
      (ours / theirs).toFixed(2),
    ];
    rows.push([title, ...withRatio(seconds), ...withRatio(mib)]);
  }
  const head = ['', 'varve, s', 'restic, s', 'ratio', 'varve, MiB moved', 'restic, MiB moved', 'ratio'];
  printTable(`A copy to a bucket that is ${ROUND_TRIP_MS} ms away`, head, rows);
}

/** `varve copy` beside `restic copy`, from an encrypted folder to an encrypted bucket on Ceph. */
export function copies(): Promise<void> {
  return inScratchFolder(async (work) => {
    const link = await slowLinkTo(S3_PORT, ROUND_TRIP_MS);
    try {
      await server('ceph', 'start', work, S3_PORT);
      await measure(work, link);
    } finally {
      link.close();
      await server('ceph', 'stop', work);
    }
  });
}
