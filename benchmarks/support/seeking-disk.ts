import { existsSync } from 'node:fs';
import { mkdir, readFile, rmdir, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { run, shell } from './commands.js';

const BLOCK_GROUPS = '/sys/fs/cgroup/blkio';
/** A hard disk delivers about this much in the time of a seek. */
const MAX_READ_KIB = 1024;

/** It takes the blkio controller of cgroup v1. */
export function canLimitReads(): boolean {
  return existsSync(join(BLOCK_GROUPS, 'cgroup.procs'));
}

export interface LoopDisk {
  readonly folder: string;
  /** For the length of a task, this process and those that it starts get so many reads a second from the disk. */
  limited<T>(readsPerSecond: number, task: () => Promise<T>): Promise<T>;
}

async function limited<T>(device: string, readsPerSecond: number, task: () => Promise<T>): Promise<T> {
  const [, ownPath = ''] = /:blkio:(.*)/.exec(await readFile('/proc/self/cgroup', 'utf8')) ?? [];
  const own = join(BLOCK_GROUPS, ownPath);
  const group = join(own, `varve-bench-${process.pid}`);
  const number = (await readFile(`/sys/block/${basename(device)}/dev`, 'utf8')).trim();
  await mkdir(group);
  try {
    await writeFile(join(group, 'blkio.throttle.read_iops_device'), `${number} ${readsPerSecond}`);
    await writeFile(join(group, 'blkio.throttle.read_bps_device'), `${number} ${readsPerSecond * MAX_READ_KIB * 1024}`);
    await writeFile(join(group, 'cgroup.procs'), String(process.pid));
    return await task();
  } finally {
    await writeFile(join(own, 'cgroup.procs'), String(process.pid));
    await rmdir(group);
  }
}

/** An ext4 on a loop device, in `work`. */
export async function withLoopDisk<T>(work: string, size: string, use: (disk: LoopDisk) => Promise<T>): Promise<T> {
  const [image, folder] = [join(work, 'disk.img'), join(work, 'disk')];
  await shell('truncate -s "$3" "$1"; mke2fs -qt ext4 "$1"; mkdir "$2"; mount -o loop "$1" "$2"', image, folder, size);
  try {
    const device = (await run('findmnt', ['-no', 'SOURCE', folder])).trim();
    return await use({ folder, limited: (readsPerSecond, task) => limited(device, readsPerSecond, task) });
  } finally {
    await run('umount', [folder]);
  }
}
