import { join } from 'node:path';
import { PROJECT } from './run.js';
import { Volume } from './volume.js';

export const OLD_KERNEL = ['python3', join(PROJECT, 'test/support/old-kernel.py')];

/** Makes the folders `old` and `new`, with the same twelve names and other contents. */
const SOURCES = `mkdir old new
  for n in {10..21}; do head -c 40K /dev/urandom >old/f$n; head -c 41K /dev/urandom >new/f$n; done`;

/** A volume that commits soon after its writers. */
export async function quickVolume(t, { mount = [], launcher = [], ...options } = {}) {
  const prepare = async (volume) => {
    volume.launcher = launcher;
    await options.prepare?.(volume);
    await volume.sh(SOURCES);
  };
  return Volume.create(t, { ...options, autoCommit: true, mount: ['--settle', '200ms', ...mount], prepare });
}

/** Starts an rsync of `new` onto a dataset, and resolves when it is some files in. */
export async function startSlowRsync(t, volume, dataset, prefix = '') {
  const job = volume.start(t, `exec ${prefix} rsync -a --delete --bwlimit=100 new/ mnt/${dataset}/`);
  await volume.until(`cmp -s new/f11 mnt/${dataset}/f11`);
  return job;
}

/** cp, stopped by a signal while it has a file of the dataset open. */
export function cutOffCp(dataset, signal = 'INT') {
  return `rm -f pipe; mkfifo pipe; set -m; cp pipe mnt/${dataset}/f10 & exec 3>pipe; echo half >&3
    until grep -qs half mnt/${dataset}/f10; do sleep 0.02; done; kill -${signal} $!; wait`;
}
