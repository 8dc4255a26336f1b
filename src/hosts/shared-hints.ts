import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import createDebug from 'debug';
import { Cluster } from 'ioredis';
import type { ContainerId } from '../container/container-id.js';
import { ignore, withTimeout } from '../util/async.js';
import { describeError, UserError } from '../util/errors.js';
import type { Log } from '../util/log.js';

const debug = createDebug('varve:hints');

/** Redis spreads its keys over the nodes, so each partition lies on one. */
const PARTITIONS = 1024;
/** A collision costs one needless read. */
const FIELD_BYTES = 8;
const TIMEOUT_MS = 3000;
const RETRY_AFTER_MS = 30_000;
const MAX_PENDING_UPDATES = 64;

interface Partition {
  readonly key: string;
  readonly fields: Buffer[];
}

function clusterAt(url: string): Cluster {
  const [scheme, list = ''] = url.split('://');
  const nodes = list.split(',').map((node) => `redis://${node}`);
  const names = nodes.map((node) => new URL(node).hostname);
  // The nodes tell each other's addresses, and a certificate seldom has those.
  const checkIdentity = (host: string, certificate: PeerCertificate): Error | undefined =>
    names.some((name) => !checkServerIdentity(name, certificate)) ? undefined : checkServerIdentity(host, certificate);
  const tls = scheme === 'rediss' ? { checkServerIdentity: checkIdentity } : undefined;
  const cluster = new Cluster(nodes, {
    lazyConnect: true,
    enableAutoPipelining: true,
    clusterRetryStrategy: () => null,
    redisOptions: { password: process.env.VARVE_REDIS_PASSWORD, tls },
  });
  return cluster.on('error', (error) => debug('%s', describeError(error)));
}

/** Backups go on without a cluster that fails, so a wrong one would never show. One that is down passes. */
export async function assertIsCluster(url: string, log: Log): Promise<void> {
  const cluster = clusterAt(url);
  let failure: unknown;
  const note = (error: Error & { lastNodeError?: Error }): void => void (failure ??= error.lastNodeError);
  cluster.on('error', note).on('node error', (error) => (failure ??= error));
  try {
    await withTimeout(cluster.connect(), TIMEOUT_MS);
  } catch (error) {
    const cause = describeError(failure ?? error);
    if (/cluster support disabled|unknown command/.test(cause))
      throw new UserError(
        'FAILED',
        `${url} is no Redis Cluster`,
        'set "cluster-enabled yes" there, or leave out --index',
      );
    log.problem(`cannot reach ${url} (${cause}); until it can be, hosts do not find each other's chunks`);
  } finally {
    cluster.disconnect();
  }
}

/**
 * Which container some host has stored a fingerprint in: Chunkfarm's partitioned index, on a Redis Cluster. Whoever
 * uses an answer checks it against the container. So a wrong or missing one costs dedup, and no failure here is one.
 */
export class SharedHints {
  readonly #cluster: Cluster;
  readonly #repository: string;
  readonly #log: Log;
  readonly #pending = new Set<Promise<unknown>>();
  #quietUntilMs = 0;

  /** `redis://HOST:PORT,HOST:PORT`, with any of the cluster's nodes. */
  constructor(url: string, repository: string, log: Log) {
    this.#log = log;
    this.#repository = repository;
    this.#cluster = clusterAt(url);
  }

  /** Chunkfarm's partitioned index lookup. For each container, how many of the fingerprints it is said to hold. */
  async find(fingerprints: Iterable<string>): Promise<Map<ContainerId, number>> {
    const answers = await this.#onPartitions(fingerprints, ({ key, fields }) => this.#cluster.hmget(key, ...fields));
    const hits = new Map<ContainerId, number>();
    for (const answer of answers.flat()) {
      const container = Number(answer ?? NaN) as ContainerId;
      if (Number.isSafeInteger(container)) hits.set(container, (hits.get(container) ?? 0) + 1);
    }
    return hits;
  }

  /** Chunkfarm's partitioned index update. The container must be in the store. */
  add(container: ContainerId, fingerprints: readonly string[]): void {
    this.#update(fingerprints, ({ key, fields }) =>
      this.#cluster.hset(key, ...fields.flatMap((field) => [field, container])),
    );
  }

  remove(fingerprints: readonly string[]): void {
    this.#update(fingerprints, ({ key, fields }) => this.#cluster.hdel(key, ...fields));
  }

  /** Resolves when the updates so far have arrived, or failed. */
  async settled(): Promise<void> {
    await Promise.all(this.#pending);
  }

  async close(): Promise<void> {
    await this.settled();
    this.#cluster.disconnect();
  }

  #update(fingerprints: readonly string[], send: (partition: Partition) => Promise<unknown>): void {
    if (this.#pending.size >= MAX_PENDING_UPDATES) return;
    const update: Promise<unknown> = this.#onPartitions(fingerprints, send).then(() => this.#pending.delete(update));
    this.#pending.add(update);
  }

  /** The commands of one tick go to each node as one pipeline. */
  async #onPartitions<T>(fingerprints: Iterable<string>, send: (partition: Partition) => Promise<T>): Promise<T[]> {
    if (performance.now() < this.#quietUntilMs) return [];
    const partitions = new Map<number, Partition>();
    for (const fingerprint of fingerprints) {
      const bytes = Buffer.from(fingerprint, 'latin1');
      const number = bytes.readUInt16LE(FIELD_BYTES) % PARTITIONS;
      const partition = partitions.get(number) ?? { key: `varve:${this.#repository}:${number}`, fields: [] };
      partition.fields.push(bytes.subarray(0, FIELD_BYTES));
      partitions.set(number, partition);
    }
    try {
      if (this.#cluster.status === 'end') this.#cluster.connect().catch(ignore);
      return await withTimeout(Promise.all([...partitions.values()].map(send)), TIMEOUT_MS);
    } catch (error) {
      if (performance.now() >= this.#quietUntilMs)
        this.#log.problem(`going on without the shared index: ${describeError(error)}`);
      this.#quietUntilMs = performance.now() + RETRY_AFTER_MS;
      return [];
    }
  }
}
