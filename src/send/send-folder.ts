import { constants } from 'node:fs';
import { settleAll, Signal, unlessAborted } from '../util/async.js';
import { ByteWriter, KIB, MIB } from '../util/bytes.js';
import type { Watcher } from '../util/progress.js';
import { NO_NAME } from '../util/raw-name.js';
import type { FolderSource } from './folder-source.js';
import { measureWanted, readInventories, writeWanted } from './inventory.js';
import { Outbox } from './outbox.js';
import { NO_STAMP, type Misfit } from './parcel.js';
import { emptySourceError, type Receiver } from './receiver.js';
import { addTally, newTally, noteProblem, type Tally } from './tally.js';
import type { Walked } from './worker.js';

/** The walk runs this far ahead of the reading, about 300,000 files, so that the time left is known early. */
const MAX_WANTED_BYTES = 16 * MIB;
/** The reader is given more when it has fewer files waiting than a parcel can hold. */
const READER_SUPPLY = { files: 4096, bytes: 256 * KIB };

/** A second name whose file has changed since the walk, or could not be read, is read like any other. */
function wantedAsFiles(misfits: readonly Misfit[]): Buffer {
  const facts = { ...NO_STAMP, mode: constants.S_IFIFO, size: 0, mtime: NO_STAMP.ctime, firstPath: NO_NAME };
  const links = misfits.filter(({ kind }) => kind === 'link');
  const folders = links.map(({ folder, name }) => ({ path: folder, entries: [{ ...facts, name }] }));
  return writeWanted(new ByteWriter(), 0, folders);
}

/** Compares a folder with what a receiver has and, at the same time, sends what that wants. */
class FolderSender {
  readonly tally = newTally();
  readonly #source: FolderSource;
  readonly #receiver: Receiver;
  readonly #outbox: Outbox;
  readonly #watcher: Watcher;
  readonly #failing = new AbortController();
  readonly #signal: AbortSignal;
  readonly #wanted: Uint8Array[] = [];
  readonly #changed = new Signal();
  #wantedListBytes = 0;
  #isCompared = false;
  #doneBytes = 0;
  #totalBytes = 0;

  constructor(source: FolderSource, receiver: Receiver, watcher: Watcher) {
    this.#source = source;
    this.#receiver = receiver;
    this.#outbox = new Outbox(receiver);
    this.#watcher = watcher;
    this.#signal = AbortSignal.any([this.#failing.signal, ...(watcher.signal ? [watcher.signal] : [])]);
  }

  async run(walk: AsyncIterable<Walked>): Promise<void> {
    const stopOther = (error: unknown): void => this.#failing.abort(error);
    await settleAll([this.#compare(walk).catch(stopOther), this.#read().catch(stopOther)]);
    this.#signal.throwIfAborted();
    this.#enqueue(wantedAsFiles(await this.#outbox.drain()));
    await this.#read();
    await this.#outbox.drain();
  }

  async #compare(walk: AsyncIterable<Walked>): Promise<void> {
    for await (const { inventories, tally } of walk) {
      addTally(this.tally, tally);
      this.#enqueue(await this.#unlessStopped(this.#receiver.compare(Buffer.from(inventories.buffer))));
      while (this.#wantedListBytes > MAX_WANTED_BYTES) await this.#unlessStopped(this.#changed.next());
    }
    this.#isCompared = true;
    this.#changed.notify();
  }

  async #read(): Promise<void> {
    const { plan } = this.#source;
    for (let waitingCount = 0; ;) {
      if (waitingCount === 0 && this.#wanted.length === 0) {
        if (this.#isCompared) return;
        await this.#unlessStopped(this.#changed.next());
        continue;
      }
      const memory = await this.#unlessStopped(this.#outbox.takeMemory());
      const wanted = waitingCount < READER_SUPPLY.files ? this.#dequeue() : [];
      const reading = this.#source.thread.call('read', { top: plan.top, memory: memory.buffer, wanted });
      const filled = await this.#unlessStopped(reading);
      this.#outbox.send(memory, { items: Buffer.from(filled.items.buffer), dataEnd: filled.dataEnd });
      addTally(this.tally, filled.tally);
      this.#doneBytes += filled.doneBytes;
      this.#showProgress();
      waitingCount = filled.waitingCount;
    }
  }

  #enqueue(wanted: Buffer): void {
    const { bytes, isEmpty } = measureWanted(wanted);
    this.#totalBytes += bytes;
    this.#showProgress();
    if (isEmpty) return;
    // A copy, or all the memory around it would go to the reader.
    this.#wanted.push(new Uint8Array(wanted));
    this.#wantedListBytes += wanted.length;
    this.#changed.notify();
  }

  #dequeue(): Uint8Array[] {
    let [count, bytes] = [0, 0];
    while (count < this.#wanted.length && bytes < READER_SUPPLY.bytes) bytes += this.#wanted[count++]?.length ?? 0;
    this.#wantedListBytes -= bytes;
    this.#changed.notify();
    return this.#wanted.splice(0, count);
  }

  #showProgress(): void {
    this.#watcher.onProgress?.(this.#doneBytes, Math.max(this.#doneBytes, this.#totalBytes));
  }

  #unlessStopped<T>(task: Promise<T>): Promise<T> {
    return unlessAborted(task, this.#signal);
  }
}

/** The top of a disk that has just been formatted counts as empty. */
function assertNotEmpty(path: string, { inventories }: Walked): void {
  const [top] = readInventories(Buffer.from(inventories.buffer));
  if (top?.entries.every(({ name }) => name === 'lost+found')) throw emptySourceError(path);
}

async function* refusingEmpty(path: string, walk: AsyncIterable<Walked>): AsyncGenerator<Walked> {
  let isFirst = true;
  for await (const walked of walk) {
    if (isFirst) assertNotEmpty(path, walked);
    isFirst = false;
    yield walked;
  }
}

/** Makes a receiver's folder equal to a source. `walk` is the source's, which may have been started early. */
export async function sendFolder(
  source: FolderSource,
  walk: AsyncIterable<Walked>,
  receiver: Receiver,
  { allowsEmpty, rereads = false, ...watcher }: Watcher & { allowsEmpty: boolean; rereads?: boolean },
): Promise<Tally> {
  const pass = async (own: AsyncIterable<Walked>, wantsAll: boolean): Promise<Tally> => {
    const { isEmpty } = await unlessAborted(receiver.start({ hasInventories: true, wantsAll }), watcher.signal);
    const sender = new FolderSender(source, receiver, watcher);
    await sender.run(isEmpty || allowsEmpty ? own : refusingEmpty(source.path, own));
    await source.assertStillThere();
    return sender.tally;
  };
  let tally = await pass(walk, rereads);
  if (tally.hasVanished) {
    // This finds what has only moved. It reads little else, and meets again any problem that lasts.
    const { readFiles, readBytes } = tally;
    tally = await pass(source.walk(), false);
    addTally(tally, { ...newTally(), readFiles, readBytes });
  }
  for (const path of await source.thread.call('lostMounts', source.plan.top))
    noteProblem(tally, path, 'it was unmounted during the backup');
  return tally;
}
