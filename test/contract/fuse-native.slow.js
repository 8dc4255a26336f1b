import { attempt, PROJECT, run } from '../support/run.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';
import { driverContract } from './suite.js';

driverContract('fuse-native');

test('without its repair, the driver refuses to mount and says why', async (t) => {
  const options = { cwd: await scratchFolder(t), env: { PROJECT } };
  const copyWithoutRepair = `cp -r "$PROJECT"/{dist,package.json} .; ln -s "$PROJECT/node_modules" .
    mkdir -p src/native; ln -s "$PROJECT/src/native/build" src/native/`;
  await run('bash', ['-ec', copyWithoutRepair], options);
  const args = ['dist/cli/main.js', 'mount', 'repo', 'mnt', '--create', '--driver', 'fuse-native'];
  const { status, stderr } = await attempt(process.execPath, args, options);
  t.is(status, 1);
  t.regex(stderr, /^varve: the repair of fuse-native is not built.*--driver kernel\n$/);
});
