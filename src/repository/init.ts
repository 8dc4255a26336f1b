import { randomBytes, randomUUID } from 'node:crypto';
import { CONFIG_OBJECTS } from '../config/config-file.js';
import { FORMAT_VERSION, type RepositoryConfig } from '../config/config.js';
import { withPassword } from '../config/password.js';
import { writeRemovalCount } from '../consistency/removal-count.js';
import { KEY_BYTES } from '../crypto/cipher.js';
import { REAL_FILES } from '../store/file-system.js';
import { createOwnObject, MARKER, README_NAME } from '../store/object-store.js';
import { REPAIR_SWITCH } from '../store/repair/mending-store.js';
import { MIB } from '../util/bytes.js';
import { encodeCheckedJson } from '../util/checksum.js';
import { describeError, UserError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { writableStoreOf, type BackendKind } from './backends/backend.js';
import { backendKindOf } from './backends/registry.js';
import { assertEmptyFolder } from './empty-folder.js';
import { isRepository, newHostId, writeLocation } from './location.js';
import { leaveReadmes } from './readme.js';

const DEFAULT_CONTAINER_BYTES = 4 * MIB;
const DEFAULT_BYTES_PER_SECOND = 150e6;
/** RepEC+ calls it the delta utilisation threshold. */
const REPLICATE_ABOVE = 0.7;

export interface InitOptions extends Partial<
  Pick<RepositoryConfig, 'containerBytes' | 'compression' | 'rewrite' | 'delta' | 'dedupScope' | 'dedup' | 'index'>
> {
  readonly store?: string;
  readonly seekMs?: number;
  readonly bytesPerSecond?: number;
  readonly password?: string;
  /** Canonical paths. */
  readonly disks?: readonly string[];
  readonly parity?: number;
  /** The default is true, where the store takes it. */
  readonly repairData?: boolean;
}

function newConfig(kind: BackendKind, options: InitOptions): RepositoryConfig {
  const seekMs = options.seekMs ?? kind.seekMs;
  return {
    format: FORMAT_VERSION,
    features: options.password === undefined ? kind.features : ['encryption', ...kind.features],
    id: randomUUID(),
    containerBytes: options.containerBytes ?? DEFAULT_CONTAINER_BYTES,
    compression: options.compression ?? 'zstd',
    rewrite: options.rewrite ?? 'har',
    delta: options.delta ?? 'hds',
    seekBytes: Math.round((seekMs * (options.bytesPerSecond ?? DEFAULT_BYTES_PER_SECOND)) / 1000),
    replicateAbove: REPLICATE_ABOVE,
    dedupScope: options.dedupScope ?? 'global',
    dedup: options.dedup ?? 'inline',
    index: options.index,
  };
}

export async function initRepository(path: string, options: InitOptions, log: Log): Promise<RepositoryConfig> {
  if (isRepository(path))
    throw new UserError('EXISTS', `${path} is a varve repository already`, 'mount it with `varve mount`');
  await assertEmptyFolder(path, 'the repository');
  if (options.index) await (await import('../hosts/shared-hints.js')).assertIsCluster(options.index, log);
  const { disks, parity = 1, store } = options;
  const kind = backendKindOf({ disks, store });
  let config = newConfig(kind, options);

  const place = { repository: path, location: { disks, store }, files: REAL_FILES, log };
  config = { ...config, features: [...config.features, ...(await kind.format(place, { id: config.id, parity }))] };
  if (options.password !== undefined) config = await withPassword(config, randomBytes(KEY_BYTES), options.password);

  const backend = await kind.open(place);
  try {
    await backend.startWriting();
    const objects = writableStoreOf(backend, config.features);

    // Where hosts share the store, each keeps a count of its own.
    if (!kind.isShared) await writeRemovalCount(objects, '', 0);
    if (kind.takesRepairData && options.repairData !== false) await objects.create(REPAIR_SWITCH, MARKER);
    for (const name of CONFIG_OBJECTS) await createOwnObject(objects, name, [encodeCheckedJson(config)]);
    await leaveReadmes(path, disks ?? [], kind.isDistant ? objects : undefined).catch((error: unknown) =>
      log.problem(`cannot write ${README_NAME}: ${describeError(error)}`),
    );
  } finally {
    await backend.close();
  }
  const host = kind.isShared ? newHostId() : undefined;
  if (disks ?? store) await writeLocation(path, { id: config.id, disks, store, host, ...(await backend.notes()) });
  return config;
}
