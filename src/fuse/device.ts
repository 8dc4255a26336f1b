import { accessSync, closeSync, constants, existsSync, openSync, readFileSync } from 'node:fs';
import { mountFuse, receiveDescriptor, socketPair } from '../native/addon.js';
import { describeError, errorCode, UserError } from '../util/errors.js';
import type { MountOptions } from './driver.js';
import { runHelper } from './helper-program.js';

const DEVICE = '/dev/fuse';
const UID_MAP = '/proc/self/uid_map';

function explainDeviceError(error: unknown): UserError {
  const code = errorCode(error);
  if (code === 'ENOENT' || code === 'ENODEV' || code === 'ENXIO') {
    return new UserError(
      'FAILED',
      `${DEVICE} is missing`,
      `run \`modprobe fuse\`, or start the container with --device ${DEVICE}`,
    );
  }
  return new UserError('FAILED', `cannot open ${DEVICE} (${code})`, `as root, run \`chmod 666 ${DEVICE}\``);
}

/** Fails early, and in plain words, where no FUSE mount can work. */
export function assertFuseAvailable(): void {
  try {
    accessSync(DEVICE, constants.R_OK | constants.W_OK);
  } catch (error) {
    throw explainDeviceError(error);
  }
}

/**
 * The kernel's checks cost a round trip for each new file. On root's private volume they could refuse nobody.
 * In a user namespace they are needed all the same, because ACLs work there only together with them.
 */
export function needsPermissionChecks({ allowOther }: MountOptions): boolean {
  if (allowOther || process.getuid?.() !== 0) return true;
  return existsSync(UID_MAP) && !/^\s*0\s+0\s+4294967295\s*$/.test(readFileSync(UID_MAP, 'utf8'));
}

function sharedOptions(options: MountOptions): string[] {
  return [
    ...(needsPermissionChecks(options) ? ['default_permissions'] : []),
    ...(options.allowOther ? ['allow_other'] : []),
  ];
}

function mountDirectly(options: MountOptions): number {
  let device: number;
  try {
    device = openSync(DEVICE, 'r+');
  } catch (error) {
    throw explainDeviceError(error);
  }
  const owner = [`user_id=${process.getuid?.()}`, `group_id=${process.getgid?.()}`];
  const data = [`fd=${device}`, 'rootmode=40000', ...owner, ...sharedOptions(options)];
  try {
    mountFuse(options.source, options.mountPoint, data.join(','), options);
    return device;
  } catch (error) {
    closeSync(device);
    const advice = errorCode(error) === 'EPERM' ? '; a container needs --cap-add SYS_ADMIN' : '';
    throw new UserError('FAILED', `cannot mount on ${options.mountPoint}: ${describeError(error)}${advice}`);
  }
}

/** fusermount3 is setuid. It mounts, and passes the descriptor back over a socket. */
async function mountThroughHelper(options: MountOptions): Promise<number> {
  const fsname = `fsname=${options.source.replace(/[\\,]/g, '\\$&')}`;
  const flags = [options.readOnly ? 'ro' : 'rw', 'nosuid', 'nodev', 'noatime', 'subtype=varve', fsname];
  if (options.noExec) flags.push('noexec');
  const [ours, theirs] = socketPair();
  try {
    const args = ['-o', [...flags, ...sharedOptions(options)].join(','), '--', options.mountPoint];
    const complaint = await runHelper('fusermount3', args, {
      stdio: ['ignore', 'ignore', 'pipe', theirs],
      env: { _FUSE_COMMFD: '3' },
    });
    if (complaint !== undefined) throw new UserError('FAILED', `cannot mount on ${options.mountPoint}: ${complaint}`);
    return receiveDescriptor(ours);
  } finally {
    closeSync(ours);
    closeSync(theirs);
  }
}

/** Mounts, and returns the descriptor on which the kernel will send its requests. */
export async function openDevice(options: MountOptions): Promise<number> {
  return process.getuid?.() === 0 ? mountDirectly(options) : await mountThroughHelper(options);
}
