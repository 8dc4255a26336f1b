import { PREFIX } from '../index/keys.js';
import type { Workspace } from '../repository/workspace.js';
import { defined } from '../support/errors.js';
import { NO_NAME, type RawName } from '../support/raw-name.js';

const KEY = 'unfinished';

/**
 * The datasets that `varve run` is writing, and those that it has left half written. Neither gets an automatic
 * snapshot, which would pass for a whole backup. They go by name, because the command may yet make the folder.
 */
export class CommitHolds {
  readonly #workspace: Workspace;
  readonly #running = new Map<RawName, number>();
  readonly #unfinished: Set<RawName>;

  constructor(workspace: Workspace) {
    this.#workspace = workspace;
    this.#unfinished = new Set(JSON.parse(workspace.index.get(PREFIX.settings, KEY)?.toString() ?? '[]') as RawName[]);
  }

  /** Call the result when the command has ended. */
  take(name: RawName): () => void {
    this.#workspace.assertWritable();
    this.#running.set(name, (this.#running.get(name) ?? 0) + 1);
    this.#unfinished.add(name);
    this.#save();
    return () => this.#running.set(name, defined(this.#running.get(name)) - 1);
  }

  isHeld(dataset: number): boolean {
    const name = this.#nameOf(dataset);
    return this.#unfinished.has(name) || Boolean(this.#running.get(name));
  }

  noteCommit(name: RawName): void {
    const isOtherRunning = (this.#running.get(name) ?? 0) > 1;
    if (!isOtherRunning && this.#unfinished.delete(name)) this.#save();
  }

  /** Someone who writes to the dataset afterwards takes it over. */
  noteChange(dataset: number): void {
    if (this.#unfinished.size === 0) return;
    const name = this.#nameOf(dataset);
    if (!this.#running.get(name) && this.#unfinished.delete(name)) this.#save();
  }

  #nameOf(dataset: number): RawName {
    return this.#workspace.tree.inodes.find(dataset)?.directory?.datasetName ?? NO_NAME;
  }

  #save(): void {
    this.#workspace.index.put(PREFIX.settings, KEY, Buffer.from(JSON.stringify([...this.#unfinished])));
    this.#workspace.checkpointer.schedule();
  }
}
