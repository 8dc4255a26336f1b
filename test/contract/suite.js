import { IS_ROOT } from '../support/run.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';
import { copyToolTests } from './copy-tools.js';
import { permissionTests } from './permissions.js';
import { systemCallTests } from './system-calls.js';

/** What every driver must do. */
export function driverContract(driver) {
  const context = {
    driver,
    test,
    testAsRoot: IS_ROOT ? test : test.skip,
    newVolume: (t, { mount = [], ...options } = {}) =>
      Volume.create(t, { ...options, mount: ['--driver', driver, ...mount] }),
  };
  copyToolTests(context);
  systemCallTests(context);
  permissionTests(context);

  test('a volume in use ends on SIGTERM, with its changes saved', async (t) => {
    const volume = await context.newVolume(t);
    // Each copy of the descriptor that is closed is a request, so they keep coming until the daemon is gone.
    const script = 'exec 3>mnt/file; echo kept >&3; kill "$PID"; while [ -e /proc/$PID/fd/2 ]; do : 4>&3; done';
    await volume.sh(script, { PID: volume.daemon.pid });
    t.deepEqual(await volume.exited, [0, null]);
    await volume.mount();
    t.is(await volume.sh('cat mnt/file'), 'kept');
  });
}
