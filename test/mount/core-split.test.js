import { readdir, readFile } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { PROJECT, run, waitFor } from '../support/run.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';

const coresIn = (status) =>
  /^Cpus_allowed_list:\s*(\S+)/m
    .exec(status)[1]
    .split(',')
    .map((range) => range.split('-').map(Number))
    .flatMap(([first, last = first]) => Array.from({ length: last - first + 1 }, (_, step) => first + step));

const CORES = coresIn(await readFile('/proc/self/status', 'utf8')).slice(0, 2);
const BOTH = CORES.join();
const testOnTwoCores = CORES.length === 2 ? test : test.skip;

/** Where the main thread may run, and each different answer for the other threads. */
async function placesOf(pid) {
  const placeOf = async (thread) => coresIn(await readFile(`/proc/${pid}/task/${thread}/status`, 'utf8')).join();
  const others = (await readdir(`/proc/${pid}/task`)).filter((thread) => thread !== String(pid));
  const places = await Promise.all(others.map((thread) => placeOf(thread).catch(() => [])));
  return { main: await placeOf(pid), others: [...new Set(places.flat())] };
}

const CREATE_FILES = `
import itertools, os
for number in itertools.count():
    os.close(os.open(f"mnt/d/{number}", os.O_WRONLY | os.O_CREAT))
`;

testOnTwoCores('the main thread has a core to itself while small files pour in, and no longer', async (t) => {
  const volume = await Volume.create(t, { prepare: (own) => (own.launcher = ['taskset', '-c', BOTH]) });
  const isOneOf = async (...wanted) => {
    const places = await placesOf(volume.daemon.pid);
    return wanted.some((one) => isDeepStrictEqual(one, places));
  };
  const splits = [CORES, CORES.toReversed()].map(([main, other]) => ({ main: `${main}`, others: [`${other}`] }));
  const joined = { main: BOTH, others: [BOTH] };
  t.true(await isOneOf(joined));

  const writer = volume.start(t, 'mkdir mnt/d && exec python3 -c "$CREATE_FILES"', { CREATE_FILES });
  await waitFor('the split', () => isOneOf(...splits));
  await writer.signal('KILL');
  await t.notThrowsAsync(waitFor('both cores for all', () => isOneOf(joined)));
});

const START_PROGRAM = `
import { execSync } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { splitCores } from './dist/native/cores.js';
splitCores();
console.log(availableParallelism(), execSync('nproc').toString());
`;

testOnTwoCores('a program that starts while the cores are split gets both', async (t) => {
  const node = [process.execPath, '--input-type=module', '-e', START_PROGRAM];
  t.is(await run('taskset', ['-c', BOTH, ...node], { cwd: PROJECT }), '1 2');
});
