import type { RepositoryConfig } from '../config/config.js';
import { canonicalPath } from '../control/canonical-path.js';
import { assertDiskIsMounted } from '../control/fstab.js';
import type { InitOptions } from '../repository/init.js';
import type { Location } from '../repository/location.js';
import { problemsTo, type OnWarning } from '../util/log.js';

/** The wrapped key is no secret, but it is all that a guesser of passwords needs. */
function withoutKey(config: RepositoryConfig): RepositoryConfig {
  return { ...config, key: undefined };
}

function canonicalDisks(disks: readonly string[] | undefined): Promise<string[]> | undefined {
  return disks && Promise.all(disks.map((path) => canonicalPath(path)));
}

export type StorePlace = Pick<Location, 'disks' | 'store' | 'index'>;

/** `password` is asked for once the folders have been found in order. */
export async function createRepository(
  path: string,
  options: Omit<InitOptions, 'password'> & { password: (() => Promise<string>) | undefined },
  onWarning: OnWarning,
): Promise<RepositoryConfig> {
  const disks = await canonicalDisks(options.disks);
  for (const folder of [await canonicalPath(path), ...(disks ?? [])]) await assertDiskIsMounted(folder);
  const { initRepository } = await import('../repository/init.js');
  const password = await options.password?.();
  return withoutKey(await initRepository(path, { ...options, disks, password }, problemsTo(onWarning)));
}

export async function attachToStore(
  path: string,
  place: StorePlace & Pick<Location, 'asOf' | 'host'>,
  onWarning: OnWarning,
): Promise<RepositoryConfig> {
  const { attachRepository } = await import('../repository/attach.js');
  const disks = await canonicalDisks(place.disks);
  return withoutKey(await attachRepository(path, { ...place, disks }, problemsTo(onWarning)));
}
