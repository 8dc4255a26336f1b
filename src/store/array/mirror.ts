import { settleAll } from '../../util/async.js';
import { DamageError } from '../../util/errors.js';
import { CONTAINER_FOLDER } from '../object-store.js';
import { toDiskFile } from './disk-file.js';
import type { DiskSet } from './disk-set.js';
import { CHANGES_FOLDER, LABEL_OBJECTS } from './disk.js';
import { STRIPE_FOLDER } from './stripe.js';

/** There from an array's first change until it is closed in good order. */
export const UNSETTLED_MARKER = 'unsettled';

/** The small objects, such as records and the configuration. Every disk has each of them. */
export class Mirror {
  readonly #disks: DiskSet;

  constructor(disks: DiskSet) {
    this.#disks = disks;
  }

  static covers(name: string): boolean {
    const [top = ''] = name.split('/');
    return ![CONTAINER_FOLDER, STRIPE_FOLDER, CHANGES_FOLDER, UNSETTLED_MARKER, ...LABEL_OBJECTS].includes(top);
  }

  /** The first sound copy. */
  async readFile(name: string): Promise<Buffer | undefined> {
    const { sound, damaged } = await this.#disks.findCopy(name);
    if (damaged && !sound) throw new DamageError('every copy is damaged');
    return sound;
  }

  /** In the order of reading, so that after a crash the first copy is the newest. */
  async write(name: string, parts: readonly Buffer[]): Promise<void> {
    const file = toDiskFile(name, parts, this.#disks.size);
    for (const disk of this.#disks.present) await this.#disks.write([disk], name, () => file);
  }

  async remove(names: readonly string[]): Promise<void> {
    await settleAll(this.#disks.present.map((disk) => disk.store.remove(names)));
  }
}
