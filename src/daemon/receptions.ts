import { commit, type CommitRequest } from '../backup/commit.js';
import { removeHiddenFolder } from '../backup/direct/hidden-folders.js';
import { LocalReceiver } from '../backup/direct/local-receiver.js';
import type { BackupParts } from '../backup/parts.js';
import type { DirectReport, ReceptionRequest } from '../control/protocol.js';
import { hiddenNameFor, ROOT_DATASET } from '../live/live-tree.js';
import { NO_OUTSIDE_CACHE, type OutsideCache } from '../live/outside-cache.js';
import { reportSnapshot } from '../query/snapshots.js';
import type { Reception, TreeEnd } from '../send/receiver.js';
import { defined, describeError, UserError } from '../util/errors.js';
import { nameFromText, type RawName } from '../util/raw-name.js';
import type { SnapshotMaker } from './snapshot-maker.js';

const USUAL_SNAPSHOT_DIRECTORY = 'snapshots';
/** The names that no backup may take, on a volume that is mounted as usual. */
export const RESERVED_DATASETS: readonly string[] = [ROOT_DATASET, USUAL_SNAPSHOT_DIRECTORY];

/** What differs between a backup and an import. */
interface Purpose {
  readonly receiver: LocalReceiver;
  commit(folder: number, end: TreeEnd): Promise<DirectReport>;
  end(): Promise<void> | void;
}

function factsOf({ label, time, source }: TreeEnd): Pick<CommitRequest, 'label' | 'source' | 'time'> {
  return {
    label: label === null ? undefined : nameFromText(label),
    time: time === null ? undefined : new Date(time),
    source: source ?? undefined,
  };
}

/** The direct backups and the imports that a repository is taking. */
export class Receptions {
  readonly #parts: BackupParts;
  readonly #snapshots: SnapshotMaker;
  readonly #reservedNames: readonly string[];
  readonly #open = new Set<Reception<DirectReport>>();
  readonly #importing = new Set<RawName>();
  #isStopped = false;

  constructor(parts: BackupParts, snapshots: SnapshotMaker, snapshotDirectory = USUAL_SNAPSHOT_DIRECTORY) {
    this.#parts = parts;
    this.#snapshots = snapshots;
    // With a dataset of the usual name, the volume would not mount without a flag.
    this.#reservedNames = [...RESERVED_DATASETS, snapshotDirectory];
  }

  /** A backup waits for its turn among the runs of its dataset. */
  async open(
    request: ReceptionRequest,
    cache: OutsideCache,
    onWait: (pid: number) => void,
  ): Promise<Reception<DirectReport>> {
    const { dataset, run } = request;
    this.#parts.assertWritable();
    if (this.#reservedNames.includes(dataset))
      throw new UserError('INVALID', `the volume keeps the name "${dataset}" for itself`, 'choose another dataset');
    const name = nameFromText(dataset);
    // A store that is away, or another host's lease, would otherwise show only after hours.
    await this.#parts.hosts.beforeCommit(name);
    const purpose = run ? await this.#forBackup(name, run, cache, onWait) : await this.#forImport(name);
    const { receiver } = purpose;
    let closing: Promise<void> | undefined;
    const reception: Reception<DirectReport> = {
      start: (tree) => receiver.start(tree),
      compare: (inventories) => receiver.compare(inventories),
      unpack: (items, data) => receiver.unpack(items, data),
      commit: (end) => receiver.finish((folder) => purpose.commit(folder, end)),
      close: () => (closing ??= this.#close(purpose).finally(() => this.#open.delete(reception))),
    };
    this.#open.add(reception);
    if (this.#isStopped) await reception.close();
    return reception;
  }

  /** Call it before the repository closes. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    await Promise.all([...this.#open].map((reception) => reception.close()));
  }

  async #close(purpose: Purpose): Promise<void> {
    try {
      await purpose.receiver.stop().finally(() => purpose.end());
    } catch (error) {
      this.#parts.log.event(`tidying up is left for the next start: ${describeError(error)}`);
    }
  }

  async #forBackup(
    name: RawName,
    request: NonNullable<ReceptionRequest['run']>,
    cache: OutsideCache,
    onWait: (pid: number) => void,
  ): Promise<Purpose> {
    const { catalog } = this.#parts;
    const receiver = new LocalReceiver(this.#parts, name, cache);
    const run = await this.#snapshots.startDirectRun(name, request, onWait, () => receiver.mirror.topIno);
    const sourceBefore = catalog.histories.own(name).findLast(({ record }) => record.reason !== 'import')
      ?.record.source;
    return {
      receiver,
      commit: async (_, end) => ({ ...(await run.commit(end.ending, factsOf(end))), sourceBefore, saved: run.saved }),
      end: () => run.end(receiver.mirror.hasChanged),
    };
  }

  /** Its trees pass through a hidden folder, so that the live one stays as it is. */
  async #forImport(name: RawName): Promise<Purpose> {
    const parts = this.#parts;
    const hiddenName = hiddenNameFor(name);
    // A release without this feature would show the folder.
    await parts.configFile.addFeature('backdating');
    if (this.#importing.has(name))
      throw new UserError('IN_USE', 'another import into this dataset is running', 'wait for it to end');
    this.#importing.add(name);
    return {
      receiver: new LocalReceiver(parts, hiddenName, NO_OUTSIDE_CACHE),
      async commit(folder, end) {
        const snapshot = await commit(parts, folder, {
          reason: 'import',
          ...factsOf(end),
          endingNow: () => end.ending,
        });
        return reportSnapshot(parts.catalog, defined(snapshot));
      },
      end: () => removeHiddenFolder(parts, hiddenName).finally(() => this.#importing.delete(name)),
    };
  }
}
