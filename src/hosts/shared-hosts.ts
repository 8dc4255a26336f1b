import { randomUUID } from 'node:crypto';
import { containerName, listContainers, seriesOf, type ContainerId } from '../container/container-id.js';
import { findOtherHost, hostFolder } from '../store/host-folders.js';
import { MARKER, numbersIn, type ObjectStore } from '../store/object-store.js';
import { forEachInParallel, settleAll } from '../util/async.js';
import type { RawName } from '../util/raw-name.js';
import { ClaimChain, type Claim } from './claim-chain.js';
import { ContainerUsers } from './container-users.js';
import type { DatasetLeases } from './dataset-leases.js';
import { ShutOutError, type Hosts, type ProcessMemory } from './hosts.js';

const RELEASED_TOGETHER = 8;

export interface HostTerms {
  readonly host: string;
  readonly leases: DatasetLeases;
  /** The store has no conditional writes, so two hosts could take the same series or lease. */
  readonly isOnlyWriter: boolean;
  readonly willWrite: boolean;
}

/** One of the hosts of a store. Each frees only what it wrote, and only by its own snapshots and live folders. */
export class SharedHosts implements Hosts {
  readonly ownFolder: string;
  readonly #users: ContainerUsers;
  readonly #store: ObjectStore;
  readonly #host: string;
  readonly #leases: DatasetLeases;
  readonly #isOnlyWriter: boolean;
  /** Of all the processes that have called themselves this host, only the last may commit or free anything. */
  readonly #processes: ClaimChain<string>;
  readonly #process = randomUUID();
  readonly #series = new Set<number>();
  /** It is read beside the catalog, which saves round trips. If it is outdated, following it fails. */
  #topAtOpening: Promise<Claim<string>> | undefined;

  private constructor(store: ObjectStore, { host, leases, isOnlyWriter }: HostTerms) {
    this.#isOnlyWriter = isOnlyWriter;
    this.ownFolder = hostFolder(host);
    this.#users = new ContainerUsers(store, host);
    this.#store = store;
    this.#host = host;
    this.#leases = leases;
    this.#processes = new ClaimChain(store, `${this.ownFolder}process`);
  }

  static async open(store: ObjectStore, terms: HostTerms): Promise<SharedHosts> {
    const hosts = new SharedHosts(store, terms);
    await settleAll([hosts.refresh(), (hosts.#topAtOpening = terms.willWrite ? hosts.#processes.top() : undefined)]);
    return hosts;
  }

  async takeCharge(memory: ProcessMemory): Promise<void> {
    const { earlier } = memory;
    const top = await (this.#topAtOpening ?? this.#processes.top());
    this.#topAtOpening = undefined;
    if (this.#isOnlyWriter && top.number === 0) await this.#becomeOnlyHost();

    // Its index would not know what the other has stored and freed since.
    if (earlier && top.value !== undefined && !earlier.includes(top.value)) throw this.#takenOver();
    await memory.remember([top.value ?? '', this.#process]);
    if (!(await this.#processes.follow(top, this.#process))) throw this.#takenOver();
  }

  async refresh(): Promise<void> {
    for (const series of await numbersIn(this.#store, `${this.ownFolder}series`)) this.#series.add(series);
  }

  owns(container: ContainerId): boolean {
    return this.#series.has(seriesOf(container));
  }

  async noteSeries(series: number): Promise<void> {
    // A successor may have claimed the same series. If there is none yet, it will see this claim.
    if (this.#isOnlyWriter) await this.assertInCharge();

    await this.#store.create(`${this.ownFolder}series/${series}`, MARKER);
    this.#series.add(series);
  }

  enter(container: ContainerId): Promise<boolean> {
    return this.#users.enter(container);
  }

  async usedContainers(): Promise<ContainerId[]> {
    const own = (await listContainers(this.#store)).filter((container) => this.owns(container));
    return [...own, ...(await this.#users.entered())].sort((first, second) => first - second);
  }

  closingContainers(): Promise<ReadonlySet<ContainerId>> {
    return this.#users.closing();
  }

  async assertInCharge(): Promise<void> {
    if ((await this.#processes.top()).value !== this.#process) throw this.#takenOver();
  }

  beforeCommit(dataset: RawName): Promise<void> {
    return this.#leases.take(dataset, () => this.assertInCharge());
  }

  async afterCommit(dataset: RawName): Promise<void> {
    await settleAll([this.assertInCharge(), this.#leases.assertHeld(dataset)]);
  }

  leaseNumberOf(dataset: RawName): number | undefined {
    return this.#leases.numberOf(dataset);
  }

  async release(containers: readonly ContainerId[]): Promise<ContainerId[]> {
    await this.assertInCharge();
    await this.#users.leave(containers.filter((container) => !this.owns(container)));
    const removed: ContainerId[] = [];
    await forEachInParallel(containers, RELEASED_TOGETHER, async (container) => {
      if (await this.unlessShared(container, () => this.#store.remove([containerName(container)])))
        removed.push(container);
    });
    return removed;
  }

  async unlessShared(container: ContainerId, change: () => Promise<void>): Promise<boolean> {
    // Asked after the marker is written, so that a successor either stops us here or finds the marker.
    return this.owns(container) && this.#users.unlessUsed(container, () => this.assertInCharge().then(change));
  }

  close(): Promise<void> {
    return this.#leases.releaseAll();
  }

  /** It writes first and then looks, so of two that come together at least one sees the other. */
  async #becomeOnlyHost(): Promise<void> {
    const claim = `${this.ownFolder}only`;
    const findOther = (): Promise<string | undefined> => findOtherHost(this.#store, this.#host);
    const other = (await findOther()) ?? (await this.#store.create(claim, MARKER).then(findOther));
    if (other === undefined) return;
    await this.#store.remove([claim]);
    throw new ShutOutError(
      `this store has no conditional writes, so only host ${other} may write to it`,
      `read it with --read-only or \`varve restore\`, or take over in a new folder with \`varve attach --as ${other}\``,
    );
  }

  #takenOver(): ShutOutError {
    return new ShutOutError(`another machine has taken over as host ${this.#host}`, 'attach this one in a new folder');
  }
}
