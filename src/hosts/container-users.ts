import type { ContainerId } from '../container/container-id.js';
import { MARKER, namesIn, type ObjectStore } from '../store/object-store.js';

const USERS_FOLDER = 'users';
const CLOSING_FOLDER = 'closing';

/**
 * Lets a host refer to another's container although that one collects at the same time. Each side first writes its
 * own object and then looks for the other's, so at least one of them sees the other and gives way.
 */
export class ContainerUsers {
  readonly #store: ObjectStore;
  readonly #host: string;

  constructor(store: ObjectStore, host: string) {
    this.#store = store;
    this.#host = host;
  }

  /** If true, whatever the container holds from now on stays until `leave`. */
  async enter(container: ContainerId): Promise<boolean> {
    await this.#store.create(this.#entryOf(container), MARKER);
    // The entry stays even so: we may have been a user before. A collection removes it if nothing needs it.
    return !(await this.#store.has(`${CLOSING_FOLDER}/${container}`));
  }

  leave(containers: readonly ContainerId[]): Promise<void> {
    return this.#store.remove(containers.map((container) => this.#entryOf(container)));
  }

  async entered(): Promise<ContainerId[]> {
    const entries = (await namesIn(this.#store, USERS_FOLDER)).map((name) => name.split('/'));
    return entries.filter(([, host]) => host === this.#host).map(([container]) => Number(container) as ContainerId);
  }

  async closing(): Promise<Set<ContainerId>> {
    return new Set((await namesIn(this.#store, CLOSING_FOLDER)).map((name) => Number(name) as ContainerId));
  }

  /** For a container's owner: removes or compacts it unless others use it. Returns whether `change` was run. */
  async unlessUsed(container: ContainerId, change: () => Promise<void>): Promise<boolean> {
    const marker = `${CLOSING_FOLDER}/${container}`;
    await this.#store.create(marker, MARKER);
    const isUnused = (await namesIn(this.#store, `${USERS_FOLDER}/${container}`)).length === 0;
    // After a failure the marker stays, because the request may yet arrive.
    if (isUnused) await change();
    await this.#store.remove([marker]);
    return isUnused;
  }

  #entryOf(container: ContainerId): string {
    return `${USERS_FOLDER}/${container}/${this.#host}`;
  }
}
