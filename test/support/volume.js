import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { chmod, mkdir, mkdtemp, readdir, readFile, realpath, stat, statfs } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { openRepository } from '../../dist/api/open.js';
import { DaemonClient } from '../../dist/control/client.js';
import { mountOf } from '../../dist/control/find-mount.js';
import { ignore, withTimeout } from '../../dist/util/async.js';
import { startDaemonProcess, startHostedDaemon } from './daemons.js';
import { attempt, attemptVarveIn, IS_ROOT, PROJECT, run, TIMEOUT_MS, varve, varveIn, waitFor } from './run.js';

async function mountsUnder(folder) {
  const unescape = (field) => field.replace(/\\(\d{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8)));
  const lines = (await readFile('/proc/self/mounts', 'utf8')).trimEnd().split('\n');
  return lines.map((line) => unescape(line.split(' ')[1])).filter((point) => point.startsWith(`${folder}/`));
}

/** Resolves when the daemon has saved everything. Unlike the command, it does not wait for the process to end. */
async function askToUnmount(point) {
  const { mount } = await mountOf(point);
  await withTimeout(new DaemonClient(mount, ignore).call('umount', []), TIMEOUT_MS);
}

const FORCE_REMOVAL = `((EUID != 0)) || find "$1" -type d -perm 555 -exec chattr -i {} +
  chmod -R u+rwX "$1"; rm -rf "$1"`;

async function remove(folder) {
  try {
    rmSync(folder, { recursive: true });
  } catch {
    await run('bash', ['-c', FORCE_REMOVAL, 'remove', folder]);
  }
}

/** A folder that goes when the test ends, with whatever is mounted in it. */
export async function scratchFolder(t) {
  const folder = await realpath(await mkdtemp(join(tmpdir(), 'varve-test-')));
  await chmod(folder, 0o755);
  t.teardown(async () => {
    for (const point of (await mountsUnder(folder)).reverse()) {
      await askToUnmount(point).catch(() =>
        IS_ROOT ? attempt('umount', ['-l', point]) : attempt('fusermount3', ['-uz', point]),
      );
    }
    await remove(folder);
  });
  return folder;
}

export async function filesUnder(folder) {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  return entries
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();
}

/** A repository and a mount point, side by side in `work`, with a real daemon. */
export class Volume {
  stderr = '';
  /** A command that the daemon is started through. */
  launcher = [];
  /** Each mount gets a new process, also without a launcher. Such a daemon has the real clock. */
  needsNewProcess = false;
  #mountFlags;
  #running;
  #skippedMs = 0;

  constructor(work, mountFlags) {
    this.work = work;
    this.repo = join(work, 'repo');
    this.mnt = join(work, 'mnt');
    this.#mountFlags = mountFlags;
  }

  static async create(t, { init = [], encrypts = false, attach, mount = [], autoCommit = false, prepare } = {}) {
    const volume = new Volume(await scratchFolder(t), autoCommit ? mount : ['--no-auto-commit', ...mount]);
    t.teardown(() => volume.#end());
    await mkdir(volume.mnt);
    await prepare?.(volume);
    if (attach) await varve('attach', volume.repo, ...attach);
    else if (init.length > 0 || encrypts) await varve('init', volume.repo, ...init);
    if (encrypts) await (await import('./cheap-key.js')).encryptCheaply(volume.repo, process.env.VARVE_PASSWORD);
    await volume.mount('--create');
    return volume;
  }

  async mount(...flags) {
    const args = [this.repo, this.mnt, ...this.#mountFlags, ...flags];
    const onStderr = (text) => (this.stderr += text);
    const running =
      this.needsNewProcess || this.launcher.length > 0
        ? startDaemonProcess(this.launcher, args, onStderr)
        : startHostedDaemon(args, this.#skippedMs, onStderr);
    [this.#running, this.daemon] = [running, running.child];
    this.exited = running.exited.finally(() => this.#running === running && (this.#running = undefined));
    await running.ready;
    await waitFor('the mount', () => {
      if (this.daemon.exitCode !== null) throw new Error(`the daemon ended: ${this.stderr}`);
      return this.isServed();
    });
  }

  isServed() {
    const FUSE_MAGIC = 0x65735546;
    return statfs(this.mnt).then(
      ({ type }) => type === FUSE_MAGIC,
      () => false,
    );
  }

  async umount() {
    await this.#running.order?.('stay', true);
    await askToUnmount(this.mnt).catch(async (error) => {
      await this.#running?.order?.('stay', false);
      throw error;
    });
    const [status] = await this.exited;
    if (status !== 0) throw new Error(`the daemon exited ${status}: ${this.stderr}`);
  }

  async remount(...flags) {
    await this.umount();
    await this.mount(...flags);
  }

  async kill() {
    this.#running?.child.kill('SIGKILL');
    await this.exited;
  }

  /** It spares a host that can serve the next test. */
  async #end() {
    if (this.#running?.order) await withTimeout(this.umount(), 5000).catch(ignore);
    await this.kill();
  }

  /** Moves the daemon's clock on. */
  async skip(durationMs) {
    this.#skippedMs += durationMs;
    await this.#running.order('skip', durationMs);
  }

  /** Lets the daemon's time run ahead until something has happened. */
  skipUntil(what, isTrue) {
    return waitFor(what, async () => (await isTrue()) || void (await this.skip(1000)));
  }

  /** The repository through the library, with the password that a command would find. */
  repository() {
    return openRepository(this.repo, { password: process.env.VARVE_PASSWORD, onWarning: ignore });
  }

  /** Calls a method of the library, as the command of that name would. */
  async call(method, ...args) {
    return withTimeout((await this.repository())[method](...args), TIMEOUT_MS);
  }

  /** Runs commands in `work`, each given as its words with spaces between. Resolves to the last one's output. */
  async varve(...commands) {
    let output;
    for (const command of commands) output = await varveIn(this.work, command.split(' '));
    return output;
  }

  attemptVarve(command) {
    return attemptVarveIn(this.work, command.split(' '));
  }

  /** What a command says on stderr. It must fail. */
  async refusal(command) {
    const { status, stderr } = await this.attemptVarve(command);
    if (status === 0) throw new Error(`this should have failed: varve ${command}`);
    return stderr;
  }

  path(...names) {
    return join(this.mnt, ...names);
  }

  /** The commit's report, and the snapshot's folder as `path`. */
  async commit(dataset, options) {
    const report = await this.call('commit', dataset, options);
    return { ...report, path: this.path('snapshots', dataset, report.snapshot) };
  }

  snapshots() {
    return this.call('snapshots');
  }

  /** Runs a script that writes, and resolves to the next snapshot. The script may fail. */
  async snapshotAfter(script, env) {
    const names = async () => (await this.snapshots()).map((own) => [`${own.dataset}/${own.snapshot}`, own]);
    const before = new Map(await names());
    await attempt('bash', ['-c', script], this.#shellOptions(env));
    let made;
    await waitFor(
      `a snapshot after: ${script}`,
      async () => (made = (await names()).find(([name]) => !before.has(name))),
    );
    return made[1];
  }

  /** Starts bash as `sh` does, in a process group of its own that ends with the test. */
  start(t, script, env) {
    const options = this.#shellOptions(env);
    const child = spawn('bash', ['-c', script], {
      ...options,
      env: { ...process.env, ...options.env },
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    const ended = once(child, 'exit');
    const signal = (name) => attempt('bash', ['-c', `kill -${name} -- -${child.pid}`]);
    t.teardown(() => signal('KILL'));
    return { child, ended, signal };
  }

  /** Resolves when a shell condition holds. */
  until(condition) {
    return waitFor(
      condition,
      async () => (await attempt('bash', ['-c', condition], this.#shellOptions())).status === 0,
    );
  }

  stats() {
    return this.call('stats');
  }

  /** Largest first. */
  async containers() {
    const paths = await filesUnder(join(this.repo, 'store/containers'));
    const sized = await Promise.all(paths.map(async (path) => ({ path, size: (await stat(path)).size })));
    return sized.sort((first, second) => second.size - first.size);
  }

  /** Runs bash in `work`, where the volume is `mnt`, with `varve` on the path. */
  sh(script, env) {
    return run('bash', ['-euo', 'pipefail', '-c', script], this.#shellOptions(env));
  }

  #shellOptions(env) {
    return { cwd: this.work, env: { PATH: `${join(PROJECT, 'test/support/bin')}:${process.env.PATH}`, ...env } };
  }

  attempt(script, env) {
    return attempt('bash', ['-euc', script], this.#shellOptions(env));
  }

  /** What a script says on stderr. It must fail. */
  async complaint(script, env) {
    const { status, stderr } = await this.attempt(script, env);
    if (status === 0) throw new Error(`this should have failed: ${script}`);
    return stderr;
  }
}
