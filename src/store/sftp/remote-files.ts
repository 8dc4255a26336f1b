import { ignore, settleAll } from '../../util/async.js';
import { KIB } from '../../util/bytes.js';
import { boundsOf, type ByteRange } from '../object-store.js';
import { modeAttribute, REQUEST, STATUS, type Attributes } from './packets.js';
import { Refusal, type SftpSession } from './session.js';

/** Every server takes this much in one request. */
const STEP_BYTES = 32 * KIB;
const OPEN = { reading: 0x1, creating: 0x2 | 0x8 | 0x20 };
const SYNC = 'fsync@openssh.com';
const REPLACE = 'posix-rename@openssh.com';

/** Undefined if the server answers with that status. */
export function unlessStatus<T>(status: number, request: Promise<T>): Promise<T | undefined> {
  return request.catch((error: unknown) => {
    if (error instanceof Refusal && error.status === status) return undefined;
    throw error;
  });
}

function stepsOf(bytes: Buffer): [offset: number, step: Buffer][] {
  return Array.from({ length: Math.ceil(bytes.length / STEP_BYTES) }, (_, number) => [
    number * STEP_BYTES,
    bytes.subarray(number * STEP_BYTES, (number + 1) * STEP_BYTES),
  ]);
}

/** Whole files over one session. The requests for a file are sent together, so its size costs no round trips. */
export class RemoteFiles {
  readonly #session: SftpSession;
  readonly #extensions: ReadonlySet<string>;

  constructor(session: SftpSession, extensions: ReadonlySet<string>) {
    this.#session = session;
    this.#extensions = extensions;
  }

  async stat(path: string): Promise<Attributes | undefined> {
    return (await unlessStatus(STATUS.noSuchFile, this.#session.request(REQUEST.stat, path)))?.attributes();
  }

  async read(path: string, range?: ByteRange): Promise<Buffer | undefined> {
    const opening = this.#session.request(REQUEST.open, path, OPEN.reading, 0);
    const file = (await unlessStatus(STATUS.noSuchFile, opening))?.bytes();
    if (file === undefined) return undefined;
    try {
      const { size } = (await this.#session.request(REQUEST.fstat, file)).attributes();
      const [start, end] = range ? boundsOf(range, size) : [0, size];
      const bytes = Buffer.alloc(end - start);
      await settleAll(stepsOf(bytes).map(([offset, step]) => this.#fill(step, file, start + offset)));
      return bytes;
    } finally {
      this.#closeLater(file);
    }
  }

  /** A new file. It is durable if the server can sync. */
  async write(path: string, bytes: Buffer): Promise<void> {
    const session = this.#session;
    const file = (await session.request(REQUEST.open, path, OPEN.creating, ...modeAttribute(0o600))).bytes();
    // A server carries out the requests for one file in their order.
    await settleAll([
      ...stepsOf(bytes).map(([offset, step]) => session.request(REQUEST.write, file, BigInt(offset), step)),
      ...(this.#extensions.has(SYNC) ? [session.request(REQUEST.extended, SYNC, file)] : []),
      session.request(REQUEST.close, file),
    ]);
  }

  /** By the protocol it refuses a name that is taken, but not every server does. */
  async rename(from: string, to: string): Promise<void> {
    await this.#session.request(REQUEST.rename, from, to);
  }

  async renameOver(from: string, to: string): Promise<void> {
    if (this.#extensions.has(REPLACE)) await this.#session.request(REQUEST.extended, REPLACE, from, to);
    else await this.rename(from, to);
  }

  async remove(path: string): Promise<void> {
    await unlessStatus(STATUS.noSuchFile, this.#session.request(REQUEST.remove, path));
  }

  /** One that is there is no error. */
  async makeFolder(path: string): Promise<void> {
    try {
      await this.#session.request(REQUEST.makeFolder, path, ...modeAttribute(0o700));
    } catch (error) {
      if (!(error instanceof Refusal) || !(await this.stat(path))) throw error;
    }
  }

  /** OpenSSH opens a folder like a file. Other servers refuse, and offer no other way. */
  async syncFolder(path: string): Promise<void> {
    if (!this.#extensions.has(SYNC)) return;
    try {
      const folder = (await this.#session.request(REQUEST.open, path, OPEN.reading, 0)).bytes();
      await this.#session.request(REQUEST.extended, SYNC, folder).finally(() => this.#closeLater(folder));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
    }
  }

  /** Empty if there is no such folder. */
  async entriesOf(path: string): Promise<[name: string, attributes: Attributes][]> {
    const folder = (await unlessStatus(STATUS.noSuchFile, this.#session.request(REQUEST.openFolder, path)))?.bytes();
    if (folder === undefined) return [];
    const entries: [string, Attributes][] = [];
    try {
      for (let isAtEnd = false; !isAtEnd;) {
        // Most folders end with the second.
        const asked = [0, 1].map(() =>
          unlessStatus(STATUS.endOfFile, this.#session.request(REQUEST.readFolder, folder)),
        );
        for (const page of await settleAll(asked)) {
          isAtEnd ||= page === undefined;
          for (let count = page?.number() ?? 0; page && count > 0; count--) {
            const [name] = [page.text(), page.text()];
            entries.push([name, page.attributes()]);
          }
        }
      }
      return entries;
    } finally {
      this.#closeLater(folder);
    }
  }

  /** A server may give less than was asked for. */
  async #fill(into: Buffer, file: Buffer, offset: number): Promise<void> {
    for (let filled = 0; filled < into.length;) {
      const reply = await this.#session.request(REQUEST.read, file, BigInt(offset + filled), into.length - filled);
      const count = reply.bytes().copy(into, filled);
      if (count === 0) throw new Refusal(STATUS.endOfFile, 'a file ends before its size');
      filled += count;
    }
  }

  #closeLater(handle: Buffer): void {
    this.#session.request(REQUEST.close, handle).catch(ignore);
  }
}
