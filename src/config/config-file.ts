import type { ObjectStore } from '../store/object-store.js';
import { SerialQueue } from '../util/async.js';
import { decodeCheckedJson, encodeCheckedJson } from '../util/checksum.js';
import { DamageError, isUnreadable, unlessDamaged, UserError } from '../util/errors.js';
import { FEATURES, FORMAT_VERSION, type Feature, type RepositoryConfig } from './config.js';

/** Nothing opens without the configuration, so the store has it twice. */
export const CONFIG_OBJECTS = ['config', 'config.copy'];

function assertSupported(config: Partial<RepositoryConfig>, repository: string): void {
  if ((config.format ?? 0) > FORMAT_VERSION) {
    throw new UserError(
      'UNSUPPORTED',
      `${repository} has the newer format ${config.format}, and this varve reads up to ${FORMAT_VERSION}`,
      'upgrade varve',
    );
  }
  const unknown = config.features?.find((feature) => !FEATURES.includes(feature));
  if (unknown !== undefined) {
    throw new UserError(
      'UNSUPPORTED',
      `${repository} uses the feature "${String(unknown)}", which this varve lacks`,
      'upgrade varve',
    );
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

/** The configuration as the store has it now. Another host, or another command, may change it at any time. */
export class ConfigFile {
  readonly #store: ObjectStore;
  readonly #repository: string;
  /** A new feature must not undo a new password, nor the other way round. */
  readonly #changes = new SerialQueue();

  /** `store` does not encrypt. `repository` is for messages. */
  constructor(store: ObjectStore, repository: string) {
    this.#store = store;
    this.#repository = repository;
  }

  async read(): Promise<RepositoryConfig> {
    const repository = this.#repository;
    const unreadable: Buffer[] = [];
    for (const name of CONFIG_OBJECTS) {
      const bytes = await this.#readCopy(name);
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
      throw new UserError(
        'NOT_A_REPOSITORY',
        `${repository} is not a varve repository`,
        'check the path, or make one with `varve init`',
      );
    }
    for (const bytes of unreadable) assertSupported(peekConfig(bytes), repository);
    throw new DamageError(
      `both copies of the configuration in ${repository} are damaged`,
      'restore store/config from a copy',
    );
  }

  update(change: (config: RepositoryConfig) => RepositoryConfig): Promise<void> {
    return this.#changes.run(async () => {
      const config = await this.read();
      const changed = change(config);
      if (changed !== config) await this.#replace(changed);
    });
  }

  /** Makes releases refuse the repository that would misread what is about to be written. */
  addFeature(feature: Feature): Promise<void> {
    return this.update((config) =>
      config.features.includes(feature) ? config : { ...config, features: [...config.features, feature] },
    );
  }

  /** A line for each copy that is not sound. */
  async problems(): Promise<string[]> {
    const problems: string[] = [];
    for (const name of CONFIG_OBJECTS) {
      const bytes = await this.#readCopy(name);
      if (!bytes || !unlessDamaged(() => decodeCheckedJson(bytes))) problems.push(`${name}: missing or damaged`);
    }
    return problems;
  }

  /** Writes both copies anew from the sound one. */
  repair(): Promise<void> {
    return this.update((config) => ({ ...config }));
  }

  /** The copy that is read first is written last. */
  async #replace(config: RepositoryConfig): Promise<void> {
    for (const name of CONFIG_OBJECTS.toReversed()) await this.#store.replace(name, [encodeCheckedJson(config)]);
  }

  #readCopy(name: string): Promise<Buffer | undefined> {
    return this.#store.read(name).catch((error: unknown) => {
      if (isUnreadable(error)) return Buffer.alloc(0);
      throw error;
    });
  }
}
