import { isDirectory, isRegularFile } from '../snapshot/metadata.js';
import type { Member } from '../tar/member.js';
import { TarReader } from '../tar/reader.js';
import { unlessAborted } from '../util/async.js';
import { totalLength } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import type { Watcher } from '../util/progress.js';
import { joinNames, MAX_NAME_BYTES, NO_NAME, splitLastName, splitNames } from '../util/raw-name.js';
import type { Excludes } from './excludes.js';
import { Outbox } from './outbox.js';
import { NO_STAMP, ParcelWriter, type Item } from './parcel.js';
import { emptySourceError, type Receiver } from './receiver.js';
import { newTally, noteProblem, type Tally } from './tally.js';

const MISFITS = {
  link: 'it is a hard link to a file that the backup does not have',
  displaced: 'it, or a folder above it, has taken the place of an earlier member of another type',
};

export interface TarOptions extends Watcher {
  readonly allowsEmpty: boolean;
  /** Gives a member its place in the tree, or none. */
  readonly adapt: (member: Member) => Member | undefined;
}

export function unlessExcluded(excludes: Excludes): TarOptions['adapt'] {
  return (member) =>
    member.path !== NO_NAME && excludes.has(member.path, isDirectory(member.metadata.mode)) ? undefined : member;
}

/** The signal ends a wait for a stream that has stalled. */
async function* stoppable(
  stream: AsyncIterable<Uint8Array>,
  signal: AbortSignal | undefined,
): AsyncGenerator<Uint8Array> {
  const parts = stream[Symbol.asyncIterator]();
  for (
    let next = await unlessAborted(parts.next(), signal);
    !next.done;
    next = await unlessAborted(parts.next(), signal)
  )
    yield next.value;
}

class TarSender {
  readonly #tally = newTally();
  readonly #reader: TarReader;
  readonly #outbox: Outbox;
  readonly #options: TarOptions;
  #parcel: ParcelWriter | undefined;

  constructor(stream: AsyncIterable<Uint8Array>, receiver: Receiver, options: TarOptions) {
    const source = stoppable(stream, options.signal);
    this.#reader = new TarReader(source, (path, problem) => noteProblem(this.#tally, path, problem));
    this.#outbox = new Outbox(receiver);
    this.#options = options;
  }

  get #writer(): ParcelWriter {
    return defined(this.#parcel);
  }

  async run(mayBeEmpty: boolean): Promise<Tally> {
    let isEmpty = true;
    await this.#startParcel();
    for (let given = await this.#reader.next(); given; given = await this.#reader.next()) {
      const member = this.#options.adapt(given);
      if (member === undefined) continue;
      isEmpty &&= member.path === NO_NAME || member.path === 'lost+found';
      if (splitNames(member.path).every((name) => name.length <= MAX_NAME_BYTES)) await this.#add(member);
      else noteProblem(this.#tally, member.path, 'it has a name that is too long');
    }
    if (isEmpty && !mayBeEmpty) throw emptySourceError('the tar stream');
    this.#sendParcel();
    for (const { kind, folder, name } of await unlessAborted(this.#outbox.drain(), this.#options.signal))
      noteProblem(this.#tally, joinNames(folder, name), MISFITS[kind]);
    return this.#tally;
  }

  async #add({ path, metadata, firstPath, target, rdev, size, ranges }: Member): Promise<void> {
    if (this.#writer.shouldEndBefore(totalLength(ranges))) await this.#startParcel();
    this.#writer.add({ kind: 'at', ...splitLastName(path) });
    for (const { offset, length } of ranges) {
      for (let done = 0; done < length;) {
        if (this.#writer.isFull) await this.#startParcel();
        const { memory, dataEnd } = this.#writer;
        const room = memory.subarray(dataEnd, dataEnd + length - done);
        await this.#reader.readInto(room);
        const isFinal = done + room.length === length;
        this.#writer.add({ kind: 'range', offset: offset + done, length: room.length, isFinal });
        done += room.length;
        this.#tally.readBytes += room.length;
      }
    }
    const stamp = NO_STAMP;
    const item: Item =
      firstPath === undefined
        ? { kind: 'entry', metadata, stamp, size, rdev, target }
        : { kind: 'link', firstPath, stamp };
    this.#writer.add(item);
    if (item.kind === 'entry' && isRegularFile(metadata.mode)) this.#tally.readFiles++;
  }

  async #startParcel(): Promise<void> {
    this.#sendParcel();
    const memory = await unlessAborted(this.#outbox.takeMemory(), this.#options.signal);
    this.#parcel = new ParcelWriter(memory);
  }

  #sendParcel(): void {
    if (this.#parcel) this.#outbox.send(this.#parcel.memory, this.#writer.finish());
    this.#options.onProgress?.(this.#tally.readBytes, 0);
  }
}

/** Makes a receiver's folder equal to a tar stream. The progress has no total. */
export async function sendTar(
  stream: AsyncIterable<Uint8Array>,
  receiver: Receiver,
  options: TarOptions,
): Promise<Tally> {
  const { isEmpty } = await unlessAborted(receiver.start({ hasInventories: false }), options.signal);
  return new TarSender(stream, receiver, options).run(isEmpty || options.allowsEmpty);
}
