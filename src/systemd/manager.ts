import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { isRoot, settingsFolder, stateFolder } from '../os/own-folders.js';
import { describeError, errorCode, problemOf, UserError } from '../util/errors.js';

async function run(program: string, args: readonly string[]): Promise<string> {
  try {
    return (await promisify(execFile)(program, args)).stdout.trim();
  } catch (error) {
    const said = (error as { stderr?: string }).stderr?.trim().split('\n')[0] || describeError(error);
    throw new UserError(
      'FAILED',
      errorCode(error) === 'ENOENT' ? `${program} is not installed` : `${program}: ${said}`,
    );
  }
}

/** The system's systemd for root, and for any other user their own. */
export class Manager {
  readonly isSystem = isRoot();
  readonly unitFolder = join(settingsFolder(), this.isSystem ? 'systemd/system' : 'systemd/user');
  readonly stateFolder = stateFolder();
  /** For `systemctl` and `journalctl`. */
  readonly flags = this.isSystem ? [] : ['--user'];
  /** It is there if lingering was off before varve turned it on. */
  readonly #lingerMark = join(this.stateFolder, 'lingering');

  control(...args: string[]): Promise<string> {
    return run('systemctl', [...this.flags, ...args]);
  }

  async assertRunning(): Promise<void> {
    await this.control('show', '--property=Version').catch((error: unknown) => {
      throw new UserError(
        'UNSUPPORTED',
        `systemd cannot be reached (${problemOf(error)})`,
        `${this.isSystem ? '' : 'log in as this user, not through su or sudo; '}without systemd, use fstab and cron`,
      );
    });
  }

  async assertIsSchedule(schedule: string): Promise<void> {
    const said = await run('systemd-analyze', ['calendar', '--', schedule]).catch(() => undefined);
    if (said === undefined || /Next elapse: never/.test(said))
      throw new UserError(
        'INVALID',
        `"${schedule}" is no schedule that will come`,
        "write hourly, daily, weekly, 03:30 or 'Mon..Fri 18:00', as in `man systemd.time`",
      );
  }

  async isActive(unit: string): Promise<boolean> {
    return (await this.control('show', '--value', '--property=ActiveState', unit)) === 'active';
  }

  /** What its programs said when it was last started. Empty if the user may not read the journal. */
  async lastWordsOf(unit: string): Promise<string> {
    const invocation = await this.control('show', '--value', '--property=InvocationID', unit);
    const match = `_SYSTEMD_INVOCATION_ID=${invocation}`;
    return run('journalctl', ['--quiet', '--output=cat', '--lines=1', match]).catch(() => '');
  }

  /** Lets the user's units run while they are not logged in. Returns whether that is new. */
  async startLingering(): Promise<boolean> {
    const user = String(process.getuid?.());
    if (this.isSystem || (await run('loginctl', ['show-user', '--value', '--property=Linger', user])) === 'yes')
      return false;
    await run('loginctl', ['--no-ask-password', 'enable-linger']);
    await mkdir(this.stateFolder, { recursive: true });
    await writeFile(this.#lingerMark, '');
    return true;
  }

  /** Only if varve has started it. Returns whether it has. */
  async stopLingering(): Promise<boolean> {
    if (!existsSync(this.#lingerMark)) return false;
    await run('loginctl', ['--no-ask-password', 'disable-linger']);
    await rm(this.#lingerMark);
    return true;
  }
}
