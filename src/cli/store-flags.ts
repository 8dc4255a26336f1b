import { InvalidArgumentError, Option, type Command } from 'commander';
import type { StorePlace } from '../api/init.js';
import { ESCAPED_BYTE } from '../util/raw-name.js';

export interface StoreFlags {
  readonly disk?: readonly string[];
  readonly store?: string;
  readonly index?: string;
}

function addDisk(path: string, earlier: readonly string[] = []): string[] {
  if (path === '' || ESCAPED_BYTE.test(path)) throw new InvalidArgumentError('The path is empty, or not UTF-8.');
  return [...earlier, path];
}

function parseStore(url: string): string {
  if (!/^(s3|sftp):\/\/[^/]/.test(url))
    throw new InvalidArgumentError('Write s3://BUCKET, s3://BUCKET/PREFIX or sftp://[USER@]HOST[:PORT]/PATH.');
  return url;
}

function parseRedis(url: string): string {
  // It is stored in plain text.
  if (url.includes('@')) throw new InvalidArgumentError('Give the password in VARVE_REDIS_PASSWORD instead.');
  if (!/^rediss?:\/\/[^/,]+(,[^/,]+)*\/?$/.test(url))
    throw new InvalidArgumentError('Write redis://HOST:PORT, with more nodes after commas.');
  return url.replace(/\/$/, '');
}

export function withStoreFlags(command: Command): Command {
  return command
    .option('--disk <dir>', 'a folder on one disk of an array; repeat it for each', addDisk)
    .addOption(
      new Option('--store <url>', 's3://BUCKET/PREFIX or sftp://[USER@]HOST[:PORT]/PATH, which several hosts may share')
        .argParser(parseStore)
        .conflicts('disk'),
    )
    .option(
      '--index <url>',
      'redis://HOST:PORT of a Redis Cluster, through which hosts deduplicate against each other',
      parseRedis,
    );
}

export function placeOf({ disk, store, index }: StoreFlags, command: Command): StorePlace {
  if (index !== undefined && store === undefined) command.error('error: --index is for hosts that share a --store');
  return { disks: disk, store, index };
}
