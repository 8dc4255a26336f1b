import type { Compression } from '../container/frame.js';
import type { RewriteName } from './rewrite-names.js';
import type { ObjectStore } from '../store/object-store.js';
import { decodeCheckedJson, encodeCheckedJson } from '../util/checksum.js';
import { DamageError, isUnreadable, unlessDamaged, UserError } from '../util/errors.js';
import type { WrappedKey } from '../crypto/keys.js';

export const FORMAT_VERSION = 1;

/** The optional parts of the format that this build understands. */
export const FEATURES = ['encryption', 'parity', 'hosts', 'outcomes'] as const;
export type Feature = (typeof FEATURES)[number];

/** The choices made at `init`. */
export interface RepositoryConfig {
  readonly format: number;
  readonly features: readonly Feature[];
  readonly id: string;
  readonly containerBytes: number;
  readonly compression: Compression;
  readonly rewrite: RewriteName;
  /** With `hds`, no base is taken from a container that the dataset has found fragmented. */
  readonly delta: 'hds' | 'any' | 'off';
  /** What the store could deliver in the time of one seek. */
  readonly seekBytes: number;
  /** On several disks, a container with a greater share of deltas is replicated instead of striped. */
  readonly replicateAbove: number;
  readonly dedupScope: 'global' | 'dataset';
  readonly dedup: 'inline' | 'deferred';
  /** The Redis Cluster through which hosts find each other's chunks. */
  readonly index?: string;
  readonly key?: WrappedKey;
}

/** Nothing opens without the configuration, so the store has it twice. */
export const CONFIG_OBJECTS = ['config', 'config.copy'];

/** The copy that is read first is written last. */
export async function replaceConfig(store: ObjectStore, config: RepositoryConfig): Promise<void> {
  for (const name of CONFIG_OBJECTS.toReversed()) await store.replace(name, [encodeCheckedJson(config)]);
}

/** Changes the configuration as it is now. Another host, or another command, may have changed it since it was read. */
export async function updateConfig(
  { backend: { store }, path }: { backend: { store: ObjectStore }; path: string },
  change: (config: RepositoryConfig) => RepositoryConfig,
): Promise<void> {
  const config = await readConfig(store, path);
  const changed = change(config);
  if (changed !== config) await replaceConfig(store, changed);
}

/** Makes releases refuse the repository that would misread what is about to be written. */
export function addFeature(archive: Parameters<typeof updateConfig>[0], feature: Feature): Promise<void> {
  return updateConfig(archive, (config) =>
    config.features.includes(feature) ? config : { ...config, features: [...config.features, feature] },
  );
}

async function readCopy(store: ObjectStore, name: string): Promise<Buffer | undefined> {
  return store.read(name).catch((error: unknown) => {
    if (isUnreadable(error)) return Buffer.alloc(0);
    throw error;
  });
}

/** A line for each copy that is not sound. */
export async function damagedConfigs(store: ObjectStore): Promise<string[]> {
  const problems: string[] = [];
  for (const name of CONFIG_OBJECTS) {
    const bytes = await readCopy(store, name);
    if (!bytes || !unlessDamaged(() => decodeCheckedJson(bytes))) problems.push(`${name}: missing or damaged`);
  }
  return problems;
}

function assertSupported(config: Partial<RepositoryConfig>, repository: string): void {
  if ((config.format ?? 0) > FORMAT_VERSION) {
    throw new UserError(
      `${repository} has the newer format ${config.format}, and this varve reads up to ${FORMAT_VERSION}; upgrade varve`,
    );
  }
  const unknown = config.features?.find((feature) => !FEATURES.includes(feature));
  if (unknown !== undefined) {
    throw new UserError(`${repository} uses the feature "${String(unknown)}", which this varve lacks; upgrade varve`);
  }
}

/** A later format may check its configuration another way, so the version is read before the checksum. */
function peekConfig(bytes: Buffer): Partial<RepositoryConfig> {
  try {
    return { ...(JSON.parse(bytes.toString().split('\n', 1).join()) as object) };
  } catch {
    return {};
  }
}

export async function readConfig(store: ObjectStore, repository: string): Promise<RepositoryConfig> {
  const unreadable: Buffer[] = [];
  for (const name of CONFIG_OBJECTS) {
    const bytes = await readCopy(store, name);
    if (bytes === undefined) continue;
    try {
      const config = decodeCheckedJson(bytes) as RepositoryConfig;
      assertSupported(config, repository);
      return config;
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      unreadable.push(bytes);
    }
  }
  if (unreadable.length === 0) {
    throw new UserError(`${repository} is not a varve repository; check the path, or make one with \`varve init\``);
  }
  for (const bytes of unreadable) assertSupported(peekConfig(bytes), repository);
  throw new DamageError(
    `both copies of the configuration in ${repository} are damaged; restore store/config from a copy`,
  );
}
