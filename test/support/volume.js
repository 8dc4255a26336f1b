import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmod, mkdir, mkdtemp, readdir, readFile, realpath, stat, statfs } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { requestCommit } from '../../dist/api/commit.js';
import { callDaemon } from '../../dist/control/client.js';
import { mountOf } from '../../dist/api/target.js';
import { withTimeout } from '../../dist/util/async.js';
import { attempt, CLI, IS_ROOT, PROJECT, run, TIMEOUT_MS, varve, waitFor } from './run.js';

async function mountsUnder(folder) {
  const unescape = (field) => field.replace(/\\(\d{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8)));
  const lines = (await readFile('/proc/self/mounts', 'utf8')).trimEnd().split('\n');
  return lines.map((line) => unescape(line.split(' ')[1])).filter((point) => point.startsWith(`${folder}/`));
}

/** A folder that goes when the test ends, with whatever is mounted in it. */
export async function scratchFolder(t) {
  const folder = await realpath(await mkdtemp(join(tmpdir(), 'varve-test-')));
  await chmod(folder, 0o755);
  t.teardown(async () => {
    for (const point of (await mountsUnder(folder)).reverse()) {
      if ((await attempt(process.execPath, [CLI, 'umount', point])).status === 0) continue;
      await (IS_ROOT ? attempt('umount', ['-l', point]) : attempt('fusermount3', ['-uz', point]));
    }
    if (IS_ROOT) await attempt('find', [folder, '-type', 'd', '-perm', '555', '-exec', 'chattr', '-i', '{}', '+']);
    await run('chmod', ['-R', 'u+rwX', folder]);
    await run('rm', ['-rf', folder]);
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
  #mountFlags;

  constructor(work, mountFlags) {
    this.work = work;
    this.repo = join(work, 'repo');
    this.mnt = join(work, 'mnt');
    this.#mountFlags = mountFlags;
  }

  static async create(t, { init = [], attach, mount = [], autoCommit = false, prepare } = {}) {
    const volume = new Volume(await scratchFolder(t), autoCommit ? mount : ['--no-auto-commit', ...mount]);
    t.teardown(() => volume.kill());
    await mkdir(volume.mnt);
    await prepare?.(volume);
    if (attach) await varve('attach', volume.repo, ...attach);
    else if (init.length > 0) await varve('init', volume.repo, ...init);
    await volume.mount('--create');
    return volume;
  }

  async mount(...flags) {
    const [program, ...args] = [...this.launcher, process.execPath, CLI, 'mount', this.repo, this.mnt, '--foreground'];
    this.daemon = spawn(program, [...args, ...this.#mountFlags, ...flags], { stdio: ['ignore', 'ignore', 'pipe'] });
    this.daemon.stderr.on('data', (text) => (this.stderr += text));
    this.exited = once(this.daemon, 'close');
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
    await this.#ask('umount');
    const [status] = await this.exited;
    if (status !== 0) throw new Error(`the daemon exited ${status}: ${this.stderr}`);
  }

  async remount(...flags) {
    await this.umount();
    await this.mount(...flags);
  }

  async kill() {
    this.daemon?.kill('SIGKILL');
    await this.exited;
  }

  path(...names) {
    return join(this.mnt, ...names);
  }

  /** The commit's report, and the snapshot's folder as `path`. */
  async commit(dataset) {
    const report = await withTimeout(requestCommit(this.path(dataset)), TIMEOUT_MS);
    return { ...report, path: this.path('snapshots', dataset, report.snapshot) };
  }

  snapshots() {
    return this.#ask('snapshots');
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
    return this.#ask('stats');
  }

  /** As the command would, without the cost of starting it. */
  async #ask(command) {
    return withTimeout(callDaemon(await mountOf(this.mnt), command), TIMEOUT_MS);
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
