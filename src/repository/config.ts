import { join } from 'node:path';
import type { Compression } from '../container/frame.js';
import type { RewriteName } from '../rewrite/names.js';
import type { ObjectStore } from '../store/object-store.js';
import { decodeCheckedJson, encodeCheckedJson } from '../support/checksum.js';
import { DamageError, UserError } from '../support/errors.js';

export const FORMAT_VERSION = 1;

/** The optional parts of the format that this build understands. */
const KNOWN_FEATURES: readonly string[] = [];

/** The choices made at `init`. */
export interface RepositoryConfig {
  readonly format: number;
  readonly features: readonly string[];
  readonly id: string;
  readonly containerBytes: number;
  readonly compression: Compression;
  readonly rewrite: RewriteName;
  /** With `hds`, no base is taken from a container that the dataset has found fragmented. */
  readonly delta: 'hds' | 'any' | 'off';
  /** What the store could deliver in the time of one seek. */
  readonly seekBytes: number;
}

/** Nothing opens without the configuration, so the store has it twice. */
export const CONFIG_OBJECTS = ['config', 'config.copy'];

export function layoutOf(repository: string): { store: string; index: string; log: string } {
  return { store: join(repository, 'store'), index: join(repository, 'index'), log: join(repository, 'varve.log') };
}

export async function writeConfig(store: ObjectStore, config: RepositoryConfig): Promise<void> {
  for (const name of CONFIG_OBJECTS) await store.create(name, [encodeCheckedJson(config)]);
}

function assertSupported(config: Partial<RepositoryConfig>, repository: string): void {
  if ((config.format ?? 0) > FORMAT_VERSION) {
    throw new UserError(
      `${repository} has the newer format ${config.format}, and this varve reads up to ${FORMAT_VERSION}; upgrade varve`,
    );
  }
  const unknown = config.features?.find((feature) => !KNOWN_FEATURES.includes(feature));
  if (unknown !== undefined) {
    throw new UserError(`${repository} uses the feature "${unknown}", which this varve lacks; upgrade varve`);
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
    const bytes = await store.read(name);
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
