import { execFile } from 'node:child_process';
import { readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { assertFuseAvailable } from '../fuse/device.js';
import { faultOfCpu, reinstallAdvice } from '../native/load-failure.js';
import { bestExitSource } from '../os/exit-sources.js';
import { ignore, type Eventually } from '../util/async.js';
import { UserError } from '../util/errors.js';
import type { ProbeName } from './doctor-probe.js';

const OLDEST_NODE = [20, 19] as const;
const UPDATEDB_SETTINGS = '/etc/updatedb.conf';
const PROBE_TIMEOUT_MS = 120_000;

export interface Check {
  readonly check: string;
  /** A warning is about something that only some uses need. */
  readonly status: 'ok' | 'warning' | 'failed';
  /** What was found, where there is more to say than that all is well. */
  readonly detail?: string;
  readonly problem?: string;
  readonly fix?: string;
}

type Finding = Pick<Check, 'detail' | 'problem' | 'fix'> | undefined;

function checkNode(): Finding {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  if (major > OLDEST_NODE[0] || (major === OLDEST_NODE[0] && minor >= OLDEST_NODE[1])) return undefined;
  return {
    problem: `Node ${process.versions.node} is older than ${OLDEST_NODE.join('.')}`,
    fix: 'npm install --global node@22',
  };
}

function checkCpu(): Finding {
  const fault = faultOfCpu();
  return fault ? { problem: fault.cause, fix: fault.fix } : { detail: process.arch };
}

function checkDevice(): Finding {
  try {
    return void assertFuseAvailable();
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return { problem: error.problem, fix: error.wayOut };
  }
}

async function checkRightToMount(): Promise<Finding> {
  if (process.getuid?.() === 0) {
    const CAP_SYS_ADMIN = 21n;
    const effective = /^CapEff:\s*(\w+)/m.exec(await readFile('/proc/self/status', 'utf8'))?.[1] ?? '0';
    if ((BigInt(`0x${effective}`) >> CAP_SYS_ADMIN) & 1n) return undefined;
    return { problem: 'this root may not mount', fix: 'start the container with --cap-add SYS_ADMIN' };
  }
  for (const folder of (process.env.PATH ?? '').split(':')) {
    const helper = join(folder, 'fusermount3');
    const info = await stat(helper).catch(ignore);
    if (info)
      return info.mode & 0o4000 ? undefined : { problem: `${helper} is not setuid`, fix: `sudo chmod u+s ${helper}` };
  }
  return { problem: 'fusermount3 is not installed', fix: 'sudo apt-get install fuse3' };
}

async function checkAllowOther(): Promise<Finding> {
  const settings = await readFile('/etc/fuse.conf', 'utf8').catch(() => '');
  if (process.getuid?.() === 0 || /^\s*user_allow_other/m.test(settings)) return undefined;
  return { problem: 'only root may use --allow-other', fix: 'echo user_allow_other | sudo tee -a /etc/fuse.conf' };
}

function checkExitStatuses(): Finding {
  try {
    const { name } = bestExitSource();
    if (name !== 'close') return { detail: name === 'pidfd' ? 'known from pidfds' : 'known from the proc connector' };
  } catch {
    return { problem: "they cannot be known without varve's addon", fix: 'see the check of the addon' };
  }
  return {
    problem: 'this kernel shows them only for a writer that ends with a file open, so most outcomes will be "unknown"',
    fix: 'back up with `varve run` or `varve-backup`; or use Linux 6.15, or outside a container 6.6 or root',
  };
}

async function checkUpdatedb(): Promise<Finding> {
  const settings = await readFile(UPDATEDB_SETTINGS, 'utf8').catch(ignore);
  if (settings === undefined) return undefined;
  const pruned = [...settings.matchAll(/^\s*PRUNEFS\s*=\s*"([^"]*)"/gm)].flatMap(([, types = '']) =>
    types.split(/\s+/),
  );
  if (pruned.some((type) => type.toLowerCase() === 'fuse.varve')) return undefined;
  return {
    problem: 'it will index every snapshot of each volume that root can enter',
    fix:
      pruned.length > 0
        ? `sudo sed -i -E 's/^\\s*PRUNEFS\\s*=\\s*"/&fuse.varve /' ${UPDATEDB_SETTINGS}`
        : `echo 'PRUNEFS="fuse.varve"' | sudo tee -a ${UPDATEDB_SETTINGS}`,
  };
}

async function checkModule(name: ProbeName): Promise<Finding> {
  const probe = fileURLToPath(new URL('./doctor-probe.js', import.meta.url));
  const finding = await promisify(execFile)(process.execPath, [probe, name], { timeout: PROBE_TIMEOUT_MS }).then(
    ({ stdout }) => JSON.parse(stdout) as NonNullable<Finding>,
    ({ signal, stderr = '' }: { signal?: string; stderr?: string }): NonNullable<Finding> => ({
      problem:
        signal === 'SIGILL'
          ? 'it uses an instruction that this CPU lacks'
          : (/^\w*Error.*$/m.exec(stderr)?.[0] ?? `loading it ends the process, with ${signal ?? 'an error'}`),
    }),
  );
  // A fix that is a command stands bare, to be pasted.
  return finding.problem
    ? { ...finding, fix: (finding.fix ?? reinstallAdvice()).replace(/^run `(.*)`$/, '$1') }
    : finding;
}

/** Whether this machine and this user can run varve. It needs none of what it checks. */
export async function examine(): Promise<Check[]> {
  const required: Record<string, () => Eventually<Finding>> = {
    Node: checkNode,
    CPU: checkCpu,
    '/dev/fuse': checkDevice,
    'the right to mount': checkRightToMount,
    "varve's addon": () => checkModule('addon'),
    'zstd-napi': () => checkModule('zstd'),
    RocksDB: () => checkModule('rocksDb'),
  };
  const optional: typeof required = {
    'Reed-Solomon, for --disk': () => checkModule('reedSolomon'),
    'fuse-native, for its --driver': () => checkModule('fuseNative'),
    '--allow-other': checkAllowOther,
    'exit statuses of writers': checkExitStatuses,
    updatedb: checkUpdatedb,
  };
  return Promise.all(
    Object.entries({ ...required, ...optional }).map(async ([check, find]): Promise<Check> => {
      const finding = await find();
      return { check, status: finding?.problem ? (check in required ? 'failed' : 'warning') : 'ok', ...finding };
    }),
  );
}
