import { InvalidArgumentError, type Command } from 'commander';
import { canonicalPath } from '../daemon/mount-table.js';
import type { Location } from '../repository/backend.js';
import type { RepositoryConfig } from '../repository/config.js';

export interface StoreFlags {
  readonly disk?: readonly string[];
}

function addDisk(path: string, earlier: readonly string[] = []): string[] {
  if (path === '') throw new InvalidArgumentError('The path is empty.');
  return [...earlier, path];
}

export function withStoreFlags(command: Command): Command {
  return command.option('--disk <dir>', 'a folder on one disk of an array; repeat it for each', addDisk);
}

export async function locationOf({ disk }: StoreFlags): Promise<Omit<Location, 'id'>> {
  return { disks: disk && (await Promise.all(disk.map((path) => canonicalPath(path)))) };
}

/** The wrapped key is no secret, but it is all that a guesser of passwords needs. */
export function reportConfig(config: RepositoryConfig): RepositoryConfig {
  return { ...config, key: undefined };
}
