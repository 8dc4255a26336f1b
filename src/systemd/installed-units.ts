import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { PACKAGE_FOLDER } from '../native/places.js';
import { ignore } from '../util/async.js';
import { UserError } from '../util/errors.js';
import { Manager } from './manager.js';
import { UnitFolder } from './unit-folder.js';
import { dueFolderOf, type Installation, type Unit } from './units.js';

/** Keeps this user's systemd in step with the files of varve's units. */
export class InstalledUnits {
  readonly manager = new Manager();
  readonly folder = new UnitFolder(this.manager.unitFolder);
  readonly installation: Installation = {
    isSystem: this.manager.isSystem,
    varve: [process.execPath, join(PACKAGE_FOLDER, 'dist/cli/main.js')],
    stateFolder: this.manager.stateFolder,
  };

  async write(units: readonly Unit[]): Promise<void> {
    for (const unit of units) await this.folder.write(unit);
    await this.manager.control('daemon-reload');
  }

  async startMount({ name }: Unit): Promise<void> {
    await this.manager.control('start', name).catch(async () => {
      const words = await this.manager.lastWordsOf(name);
      const journal = ['journalctl', ...this.manager.flags, '-u', name].join(' ');
      throw new UserError('FAILED', `the mount did not start${words && ` (${words})`}`, `see \`${journal}\``);
    });
  }

  /** Backups go before their mount, and a unit's file last, so that a second try finds what the first has left. */
  async remove(units: readonly Unit[]): Promise<void> {
    const { folder, installation, manager } = this;
    const rankOf = ({ name, plan }: Unit): number => (plan.kind === 'mount' ? 2 : name.endsWith('.timer') ? 0 : 1);
    for (const { name, plan } of units.toSorted((first, second) => rankOf(first) - rankOf(second))) {
      await manager.control('disable', '--now', name);
      await manager.control('reset-failed', name).catch(ignore);
      if (name.endsWith('.timer')) await manager.control('clean', '--what=state', name).catch(ignore);
      const due = dueFolderOf(installation, plan);
      await rm(plan.kind === 'mount' ? due : join(due, name), { recursive: true, force: true });
      await folder.remove(name);
    }
    await manager.control('daemon-reload');
  }
}
