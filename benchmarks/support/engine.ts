import { constants } from 'node:fs';
import { posix } from 'node:path';
import { commit } from '#varve/backup/commit.js';
import type { RepositoryConfig } from '#varve/config/config.js';
import type { CachePolicyFactory } from '#varve/read/cache-policy.js';
import { newReaders } from '#varve/read/readers.js';
import type { Engine } from '#varve/repository/engine.js';
import { initRepository, type InitOptions } from '#varve/repository/init.js';
import { openEngine } from '#varve/repository/open-engine.js';
import { OpenStore, type Surroundings } from '#varve/repository/open-store.js';
import { RepositoryLog } from '#varve/repository/repository-log.js';
import type { Parts } from '#varve/repository/wiring.js';
import type { Snapshot } from '#varve/snapshot/history.js';
import { isDirectory } from '#varve/snapshot/metadata.js';
import { KIB, MIB } from '#varve/util/bytes.js';
import { SYSTEM_CLOCK } from '#varve/util/clock.js';
import { defined } from '#varve/util/errors.js';
import { printWarning } from '#varve/util/log.js';
import type { RawName } from '#varve/util/raw-name.js';
import { ROOT_NODE, type NodeId, type Place } from '#varve/vfs/types.js';
import { Vfs } from '#varve/vfs/vfs.js';

const CALLER = { uid: 0, gid: 0, pid: 1 };
const DATASET = 'data';

/** Containers and seeks at a sixteenth of the defaults, so that small data sets fill hundreds of containers. */
export const SCALED = { containerBytes: 256 * KIB, seekMs: 0.5 };
export const CACHE_BYTES = 8 * MIB;
const SEEK_BYTES = 75_000;

/** One state of a dataset, by path. A file counts as changed if its bytes differ. */
export type Version = ReadonlyMap<string, Buffer>;

export interface ReadCost {
  readonly logicalBytes: number;
  readonly storeReads: number;
  readonly storeBytesRead: number;
}

/** What `init` can choose, and the baselines that it cannot. */
export interface Variant extends InitOptions {
  readonly replicateAbove?: number | undefined;
  /** Changes the open engine. */
  readonly alter?: (parts: Parts) => void;
}

export function surroundings(): Surroundings {
  return { log: new RepositoryLog(printWarning, SYSTEM_CLOCK), clock: SYSTEM_CLOCK };
}

export async function changeConfig(repository: string, changes: Partial<RepositoryConfig>): Promise<void> {
  const store = await OpenStore.open(repository, surroundings(), { lock: 'exclusive' });
  await store.startWriting();
  await store.parts.configFile.update((config) => ({ ...config, ...changes }));
  await store.close();
}

/** The real engine, driven through the vfs as a driver would, but without the kernel in between. */
export class BenchedVolume {
  readonly parts: Parts;
  readonly #engine: Engine;
  readonly #vfs: Vfs;
  readonly #current = new Map<string, Version>();

  private constructor(engine: Engine) {
    this.#engine = engine;
    this.parts = engine.parts;
    this.#vfs = new Vfs(engine.parts);
  }

  static async create(repository: string, { replicateAbove, alter, ...options }: Variant): Promise<BenchedVolume> {
    const around = surroundings();
    await initRepository(repository, options, around.log);
    if (replicateAbove !== undefined) await changeConfig(repository, { replicateAbove });
    const engine = await openEngine(repository, around);
    alter?.(engine.parts);
    return new BenchedVolume(engine);
  }

  close(): Promise<void> {
    return this.#engine.close();
  }

  /** Writes the changed files whole, in order of their names, and commits. */
  async backUp(version: Version, dataset = DATASET): Promise<Snapshot> {
    const before = this.#current.get(dataset);
    for (const path of before?.keys() ?? []) {
      if (!version.has(path)) this.#vfs.names.remove(CALLER, this.#place(`${dataset}/${path}`), false);
    }
    for (const path of [...version.keys()].sort()) {
      const bytes = defined(version.get(path));
      if (!before?.get(path)?.equals(bytes)) await this.#write(`${dataset}/${path}`, bytes);
    }
    this.#current.set(dataset, new Map(version));
    return defined(await commit(this.parts, this.#place(`${dataset}/any`).directory, { reason: 'manual' }));
  }

  /** Frees their memory. The next backup then writes every file. */
  forgetVersions(): void {
    this.#current.clear();
  }

  #place(path: string): Place {
    let directory = ROOT_NODE;
    for (const name of posix.dirname(path).split('/'))
      directory = this.#findOrMake({ directory, name: name as RawName }, constants.S_IFDIR);
    return { directory, name: posix.basename(path) as RawName };
  }

  #findOrMake(place: Place, type: number): NodeId {
    const { tree } = this.parts;
    const found = tree.child(tree.inode(place.directory), place.name);
    return found?.ino ?? this.#vfs.names.create(CALLER, place, { mode: type | 0o755, umask: 0 }).node;
  }

  async #write(path: string, bytes: Buffer): Promise<void> {
    const node = this.#findOrMake(this.#place(path), constants.S_IFREG);
    this.#vfs.open(node, true);
    this.#vfs.attributeChanges.set(CALLER, node, { size: 0 });
    for (let offset = 0; offset < bytes.length; offset += MIB) {
      this.#vfs.files.write(CALLER, node, offset, bytes.subarray(offset, offset + MIB));
      await this.#vfs.backPressure();
    }
    this.#vfs.release(node, true);
  }
}

async function readTree(vfs: Vfs, directory: NodeId): Promise<void> {
  const stream = await vfs.openDirectory(directory);
  for (let batch = [...(await stream(2))]; batch.length > 0; batch = [...(await stream(defined(batch.at(-1)).next))]) {
    for (const { attributes } of batch) {
      if (isDirectory(attributes.mode)) await readTree(vfs, attributes.node);
      else
        for (let offset = 0; offset < attributes.size; offset += MIB / 8)
          await vfs.read(attributes.node, offset, MIB / 8);
    }
  }
}

/** What it takes to read a whole snapshot of a closed repository with an empty cache, in the order of tar. */
export async function readCost(
  repository: string,
  { name, record }: Snapshot,
  cacheBytes: number,
  policy?: CachePolicyFactory,
): Promise<ReadCost> {
  const engine = await openEngine(repository, surroundings());
  try {
    const { config, layoutTable, store } = engine.parts;
    const readers = newReaders(store, { seekBytes: config.seekBytes, cacheBytes, policy, hints: layoutTable });
    const vfs = new Vfs({ ...engine.parts, ...readers });
    const [readsBefore, bytesBefore] = [store.reads, store.bytesRead];
    let node = ROOT_NODE;
    for (const step of ['snapshots', DATASET, name]) ({ node } = defined(await vfs.lookup(node, step as RawName)));
    await readTree(vfs, node);
    return {
      logicalBytes: record.root.body.logicalBytes,
      storeReads: store.reads - readsBefore,
      storeBytesRead: store.bytesRead - bytesBefore,
    };
  } finally {
    await engine.close();
  }
}

/** Seeks and transfer together, as the bytes that the disk could have delivered in that time. */
export function diskCost(
  { storeReads, storeBytesRead }: Omit<ReadCost, 'logicalBytes'>,
  seekBytes = SEEK_BYTES,
): number {
  return storeReads * seekBytes + storeBytesRead;
}
