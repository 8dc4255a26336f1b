import { Mirror } from '../backup/direct/mirror.js';
import type { Scope } from '../container/scope.js';
import type { Usage } from '../container/usage.js';
import { LiveWalk } from '../gc/live-walk.js';
import type { FrozenTree } from '../live/frozen-tree.js';
import { relocateExtent, type LiveExtent } from '../live/live-extent.js';
import type { OutsideCache } from '../live/outside-cache.js';
import { dropPopular } from '../popular/popular-chunk-index.js';
import { ReferenceWalk } from '../snapshot/reference-walk.js';
import type { SnapshotRecord } from '../snapshot/snapshot-record.js';
import type { Listing } from '../snapshot/tree-entry.js';
import { ignore } from '../util/async.js';
import { joinNames, splitLastName, splitNames } from '../util/raw-name.js';
import { Cleaner } from './cleaner.js';
import type { PurgeParts } from './parts.js';
import { inLiveFolder, type Subject } from './subject.js';
import { extentsIn, Taint } from './traces.js';
import { TreeEditor } from './tree-editor.js';
import { noteUnfinished } from './unfinished.js';

/**
 * Leaves nothing that refers to a path's chunks, but the files that have the same bytes. Each snapshot gets its new
 * tree in one step, so a crash leaves it whole, with the path or without. Run it in the gc queue and the commit queue.
 */
export class Removal {
  readonly #parts: PurgeParts;
  readonly #subject: Subject;
  readonly #traces: Usage;
  readonly #signal: AbortSignal | undefined;
  readonly #taint: Taint;
  readonly #editors = new Map<Scope, TreeEditor>();
  /** What each snapshot is to have. */
  readonly #trees = new Map<SnapshotRecord, Listing>();

  constructor(parts: PurgeParts, subject: Subject, traces: Usage, signal: AbortSignal | undefined) {
    this.#parts = parts;
    this.#subject = subject;
    this.#traces = traces;
    this.#signal = signal;
    this.#taint = new Taint(parts, signal);
  }

  /** Returns the chunks that other files have. */
  async run(cache: OutsideCache, isThorough: boolean): Promise<Usage> {
    const { checkpointer, index, packer, trees } = this.#parts;
    // These two read every tree, so damage stops it before anything has changed.
    await this.#editTrees();
    await new ReferenceWalk(trees, this.#signal).all([...this.#trees.values()], ignore, this.#taint.noteStaying);

    await this.#noteUnfinished();
    await this.#removeFromLiveFolder(cache);
    const frozen = await checkpointer.freeze();
    await this.#cleanOtherFiles(frozen, isThorough).finally(() => frozen.close());
    await dropPopular(index, (fingerprint) => this.#taint.fingerprints.mayHave(fingerprint));

    await packer.storeAll();
    packer.endBackup();
    await checkpointer.sync();
    await this.#replaceRecords().finally(() => checkpointer.sync());
    return this.#taint.owned;
  }

  #editorFor({ scope }: SnapshotRecord): TreeEditor {
    const editor = this.#editors.get(scope) ?? new TreeEditor(this.#parts, scope, this.#signal);
    this.#editors.set(scope, editor);
    return editor;
  }

  async #editTrees(): Promise<void> {
    const { path, versions } = this.#subject;
    for (const { record } of this.#parts.catalog.histories.own()) this.#trees.set(record, record.root.body);
    for (const { snapshot, entry } of versions.filter((own) => this.#trees.has(own.snapshot.record))) {
      const { record } = snapshot;
      this.#trees.set(record, await this.#editorFor(record).without(record.root.body, splitNames(path), entry));
    }
  }

  #noteUnfinished(): Promise<void> {
    noteUnfinished(this.#parts.index, joinNames(this.#subject.dataset, this.#subject.path), this.#traces);
    return this.#parts.checkpointer.sync();
  }

  async #removeFromLiveFolder(cache: OutsideCache): Promise<void> {
    const { dataset, path } = this.#subject;
    const live = inLiveFolder(this.#parts, this.#subject);
    if (live) await new Mirror(this.#parts, dataset, cache).remove(live.folder.ino, splitLastName(path).name);
    await cache.settled();
  }

  async *#liveExtents(frozen: FrozenTree): AsyncGenerator<[extent: LiveExtent, dataset: number]> {
    for (const folder of new LiveWalk(frozen).datasets()) {
      for await (const extent of extentsIn(frozen, folder))
        if (this.#parts.dedupMode.isFinal(extent)) yield [extent, folder.ino];
      this.#signal?.throwIfAborted();
    }
  }

  async #cleanOtherFiles(frozen: FrozenTree, isThorough: boolean): Promise<void> {
    const [{ chunkWriter: writer, tree }, taint] = [this.#parts, this.#taint];
    for await (const [extent] of this.#liveExtents(frozen)) taint.noteStaying(extent);
    await taint.find(this.#traces, isThorough);
    if (taint.isEmpty) return;
    await this.#noteUnfinished();
    const cleaner = new Cleaner(this.#parts, taint);
    for (const [record, listing] of this.#trees)
      this.#trees.set(record, await this.#editorFor(record).cleaned(listing, taint, cleaner));
    for await (const [extent, dataset] of this.#liveExtents(frozen))
      if (taint.touches(extent)) relocateExtent(tree, extent, await cleaner.clean(extent, { writer, dataset }));
  }

  async #replaceRecords(): Promise<void> {
    const { catalog, hosts } = this.#parts;
    const purged = new Set(this.#subject.versions.map(({ snapshot }) => snapshot.record));
    await hosts.assertInCharge();
    for (const [record, body] of this.#trees) {
      this.#signal?.throwIfAborted();
      if (body === record.root.body || !catalog.histories.snapshotOf(record)) continue;
      const isPurged = record.isPurged ?? (purged.has(record) || undefined);
      // A later copy must not build on the tree that the transfer has brought.
      await catalog.replace(record, { ...record, isPurged, transfer: undefined, root: { ...record.root, body } });
    }
  }
}
