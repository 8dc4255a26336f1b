import { hash } from 'node:crypto';
import type { Keys } from '../crypto/keys.js';
import type { Catalog } from '../snapshot/catalog.js';
import type { Snapshot } from '../snapshot/history.js';
import { isGood } from '../snapshot/outcome.js';
import type { ObjectStore } from '../store/object-store.js';
import { decodeCheckedJson, encodeCheckedJson } from '../util/checksum.js';
import { unlessDamaged } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';

export const COPIES_FOLDER = 'copies';

/** How to copy after each good backup. */
export interface Automation {
  /** Undefined for all. A dataset's later names count too. */
  readonly datasets?: readonly RawName[] | undefined;
  readonly bytesPerSecond?: number | undefined;
  /** Without one, an encrypted copy has the password of its source. */
  readonly passwordFile?: string | undefined;
}

/** What a repository knows of one of its copies. */
export interface CopyNote {
  readonly id: string;
  readonly path: string;
  /** When the last copy ended. */
  readonly time?: string | undefined;
  /** The snapshots that it has, or has had, as `keyOf` names them. */
  readonly received: readonly string[];
  /** Why the last try failed. */
  readonly failure?: string | undefined;
  readonly automation?: Automation | undefined;
}

/** The fields of this report are what `--json` prints. Scripts rely on them. */
export interface CopyStats {
  readonly path: string;
  readonly automatic: boolean;
  readonly lastCopy: string | null;
  /** How many snapshots it has yet to get, and the time of the oldest of them. */
  readonly snapshotsBehind: number;
  readonly behindSince: string | null;
  readonly failure: string | null;
}

/** The sequence of the newest snapshot may be used again once that is forgotten. */
function keyOf({ record }: Snapshot): string {
  return `${record.sequence} ${record.time}`;
}

/** It then lists only snapshots that the catalog still has. */
export function withReceived(note: CopyNote, added: readonly Snapshot[], catalog: Catalog): CopyNote {
  const keys = new Set([...note.received, ...added.map(keyOf)]);
  return {
    ...note,
    received: catalog.histories
      .all()
      .map(keyOf)
      .filter((key) => keys.has(key)),
  };
}

/** Those that are for an automatic copy. Where a name has been used again, it takes too many rather than too few. */
export function snapshotsFor({ datasets }: Automation, catalog: Catalog): Snapshot[] {
  const names = new Set(datasets);
  for (const [from, to] of catalog.renames.flatMap(({ renames }) => renames)) if (names.has(from)) names.add(to);
  return catalog.histories.all().filter(({ dataset }) => datasets === undefined || names.has(dataset));
}

function snapshotsMissingFrom({ received, automation = {} }: CopyNote, catalog: Catalog): Snapshot[] {
  const keys = new Set(received);
  return snapshotsFor(automation, catalog).filter((snapshot) => !keys.has(keyOf(snapshot)));
}

/** A snapshot that is not good sets nothing off, but goes along with the next that is. */
export function isDue(note: CopyNote, catalog: Catalog): boolean {
  return (
    note.automation !== undefined && snapshotsMissingFrom(note, catalog).some(({ record }) => isGood(record.outcome))
  );
}

export function statsOfCopy(note: CopyNote, catalog: Catalog): CopyStats {
  const times = snapshotsMissingFrom(note, catalog).map(({ record }) => record.time);
  return {
    path: note.path,
    automatic: note.automation !== undefined,
    lastCopy: note.time ?? null,
    snapshotsBehind: times.length,
    behindSince: times.sort()[0] ?? null,
    failure: note.failure ?? null,
  };
}

/** A repository's files may be in two places, and two disks may take turns in one. */
function nameOf({ id, path }: Pick<CopyNote, 'id' | 'path'>): string {
  return id === '' ? path : `${COPIES_FOLDER}/${id}-${hash('sha256', path).slice(0, 16)}`;
}

/** They lie beside the index, not in it: a command writes them while it only reads the repository. */
export class CopyNotes {
  readonly #home: ObjectStore;
  readonly #sealer: Keys['log'] | undefined;

  /** `home` is the repository's own folder. */
  constructor(home: ObjectStore, keys: Keys | undefined) {
    this.#home = home;
    this.#sealer = keys?.log;
  }

  /** One that is damaged is there as a failure, under its file's name, so that a copy does not stop unnoticed. */
  async all(): Promise<CopyNote[]> {
    const notes: CopyNote[] = [];
    for (const name of await this.#home.names(COPIES_FOLDER)) {
      const bytes = await this.#home.read(name);
      const note =
        bytes && unlessDamaged(() => decodeCheckedJson(this.#sealer?.open(bytes, name) ?? bytes) as CopyNote);
      if (bytes) notes.push(note ?? { id: '', path: name, received: [], failure: 'this note is damaged; copy again' });
    }
    return notes;
  }

  async find(place: Pick<CopyNote, 'id' | 'path'>): Promise<CopyNote | undefined> {
    return (await this.all()).find((note) => nameOf(note) === nameOf(place));
  }

  put(note: CopyNote): Promise<void> {
    const bytes = encodeCheckedJson(note);
    return this.#home.replace(nameOf(note), [this.#sealer?.seal(bytes, nameOf(note)) ?? bytes]);
  }

  remove(note: CopyNote): Promise<void> {
    return this.#home.remove([nameOf(note)]);
  }
}
