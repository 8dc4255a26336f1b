import { test } from './test.js';
import { Volume } from './volume.js';

/** One volume for the tests of a file that each keep to a dataset. It is made when the first asks for it. */
export function volumeForFile(options) {
  const teardowns = [];
  let volume;
  test.after.always(async () => {
    for (const teardown of teardowns.reverse()) await teardown();
  });
  return () => (volume ??= Volume.create({ teardown: (task) => teardowns.push(task) }, options));
}
