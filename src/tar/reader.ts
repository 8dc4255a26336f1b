import { constants } from 'node:fs';
import { MAX_FILE_BYTES, MAX_SECONDS, type Timestamp } from '../snapshot/metadata.js';
import { ByteStream } from '../util/byte-stream.js';
import { KIB, MIB, totalLength } from '../util/bytes.js';
import { UserError } from '../util/errors.js';
import { nameToText, NO_NAME, rawName, type RawName } from '../util/raw-name.js';
import {
  BLOCK_BYTES,
  checksumOf,
  FIELD,
  isZeros,
  joinDevice,
  MalformedTarError,
  numberAt,
  paddingAfter,
  POSIX_MAGIC,
  textAt,
  TYPE,
  type Field,
} from './header.js';
import type { DataRange, Member } from './member.js';
import { decodeRecords, parseCount, parseTime, type PaxRecords } from './pax.js';
import { xattrsFrom } from './xattrs.js';

const { S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG } = constants;

const LIMIT = { headerBytes: 4 * MIB, pathBytes: 64 * KIB, targetBytes: 4095, id: 2 ** 32 - 1, ranges: 2 ** 21 };
const FILE_TYPES: Partial<Record<string, number>> = {
  '': S_IFREG,
  [TYPE.file]: S_IFREG,
  [TYPE.contiguousFile]: S_IFREG,
  [TYPE.sparse]: S_IFREG,
  [TYPE.link]: S_IFREG,
  [TYPE.symlink]: S_IFLNK,
  [TYPE.characterDevice]: S_IFCHR,
  [TYPE.blockDevice]: S_IFBLK,
  [TYPE.directory]: S_IFDIR,
  [TYPE.listedDirectory]: S_IFDIR,
  [TYPE.fifo]: S_IFIFO,
};
const PRELUDE_TYPES: readonly string[] = [TYPE.extended, TYPE.global, TYPE.longName, TYPE.longTarget, TYPE.label];
const GLOBAL_KEYS = ['uid', 'gid', 'mtime', 'atime'];
/** GNU's old sparse map: pairs of numbers, then a byte that says whether another block of them follows. */
const SPARSE = { pairBytes: 24, laterPairs: [0, 504] } as const;
const COMPRESSIONS = { '1f8b': 'gzip', '28b52ffd': 'zstd', fd377a585a00: 'xz', '425a68': 'bzip2' };

function check(condition: boolean, problem: string): asserts condition {
  if (!condition) throw new MalformedTarError(problem);
}

/** An incremental archive lists each folder's names after NULs, with an N before those that it leaves out. */
function assertAllFollow(names: string): void {
  check(!names.includes('\0N'), 'it is incremental, and lacks the files that have not changed');
}

/** As tar does, it drops a slash at the start. */
function pathFrom(given: string): RawName {
  check(given.length <= LIMIT.pathBytes && !given.includes('\0'), 'a path is too long or has a NUL');
  const names = given.split('/').filter((name) => name !== '' && name !== '.');
  check(!names.includes('..'), `the path ${nameToText(given as RawName)} could lead out of the dataset`);
  return names.join('/') as RawName;
}

function rangesFrom(numbers: readonly number[], size: number): DataRange[] {
  const ranges: DataRange[] = [];
  for (let [index, end] = [0, 0]; index < numbers.length; index += 2) {
    const [offset = -1, length = -1] = numbers.slice(index, index + 2);
    check(offset >= end && length >= 0 && offset + length <= size, 'the map of a sparse file is garbled');
    if (length > 0) ranges.push({ offset, length });
    end = offset + length;
  }
  return ranges;
}

/**
 * Reads ustar, pax and GNU streams, with all four forms of sparse files. The libraries for this read names and xattrs
 * as UTF-8, which changes some, and know no holes. Any flaw in a stream is an error, and so is one without its end.
 */
export class TarReader {
  readonly #stream: ByteStream;
  readonly #onLoss: (path: RawName, problem: string) => void;
  readonly #globals = new Map<string, RawName>();
  /** What is left of the present member's bytes. */
  #dataBytes = 0;
  #lastPath: RawName | undefined;

  /** `onLoss` hears of metadata that cannot be kept. */
  constructor(source: AsyncIterable<Uint8Array>, onLoss: (path: RawName, problem: string) => void) {
    this.#stream = new ByteStream(source);
    this.#onLoss = onLoss;
  }

  get position(): number {
    return this.#stream.position;
  }

  /** It skips what has not been read of the member before. Undefined at the end. */
  async next(): Promise<Member | undefined> {
    try {
      await this.#skipData();
      return await this.#readMember();
    } catch (error) {
      throw this.#explain(error);
    }
  }

  /** The next bytes of the member's ranges. */
  async readInto(target: Buffer): Promise<void> {
    this.#dataBytes -= target.length;
    if ((await this.#stream.readInto(target)) < target.length) throw this.#explain(this.#cutOff());
  }

  #explain(error: unknown): unknown {
    if (!(error instanceof MalformedTarError)) return error;
    const near = this.#lastPath === undefined ? '' : `, in or after ${nameToText(this.#lastPath).slice(-200) || '.'}`;
    const where = this.position > BLOCK_BYTES ? ` (at byte ${this.position}${near})` : '';
    return new UserError('INVALID', `the tar stream is not usable: ${error.message}${where}`, 'no snapshot is made');
  }

  #cutOff(): MalformedTarError {
    return new MalformedTarError(this.position === 0 ? 'it is empty' : 'it is cut off');
  }

  async #read(length: number): Promise<Buffer> {
    const bytes = await this.#stream.read(length);
    if (bytes.length < length) throw this.#cutOff();
    return bytes;
  }

  async #skipData(): Promise<void> {
    for (let left = this.#dataBytes + paddingAfter(this.position + this.#dataBytes); left > 0;) {
      const { length } = await this.#stream.some(left);
      if (length === 0) throw this.#cutOff();
      left -= length;
    }
    this.#dataBytes = 0;
  }

  async #readHeader(): Promise<Buffer | undefined> {
    const isFirst = this.position === 0;
    const block = await this.#stream.read(BLOCK_BYTES);
    const isWhole = block.length === BLOCK_BYTES;
    if (isWhole && isZeros(block)) return undefined;
    const given = isWhole ? Number.parseInt(textAt(block, FIELD.checksum), 8) : NaN;
    if (isWhole && (given === checksumOf(block) || given === checksumOf(block, true))) return block;
    const start = isFirst ? block.toString('hex', 0, 6) : '';
    const [, tool] = Object.entries(COMPRESSIONS).find(([magic]) => start.startsWith(magic)) ?? [];
    check(tool === undefined, `it is compressed, so pipe it through \`${tool} -d\``);
    check(!isFirst || block.length === 0, 'it does not start as one');
    throw isWhole ? new MalformedTarError('a header has the wrong checksum') : this.#cutOff();
  }

  /** tar would stop here, and so pass over the rest of two archives in a row, or of one with a block wiped out. */
  async #readEnd(): Promise<undefined> {
    const start = this.position;
    for (let rest = await this.#stream.some(MIB); rest.length > 0; rest = await this.#stream.some(MIB))
      check(isZeros(rest), 'it goes on after its end');
    if (this.position - start < BLOCK_BYTES) throw this.#cutOff();
    return undefined;
  }

  async #readMember(): Promise<Member | undefined> {
    const records: PaxRecords = [];
    for (let preludeBytes = 0; ;) {
      const header = await this.#readHeader();
      check(header !== undefined || records.length === 0, 'an extended header has no member');
      if (header === undefined) return this.#readEnd();
      const type = textAt(header, FIELD.type);
      if (!PRELUDE_TYPES.includes(type)) return this.#memberOf(header, type, records);

      const size = numberAt(header, FIELD.size);
      check(size >= 0 && (preludeBytes += size) <= LIMIT.headerBytes, `a header of ${size} bytes is too large`);
      const body = (await this.#read(size + paddingAfter(size))).subarray(0, size);
      if (type === TYPE.longName) records.push(['path', textAt(body, [0, size])]);
      if (type === TYPE.longTarget) records.push(['linkpath', textAt(body, [0, size])]);
      if (type === TYPE.extended) for (const record of decodeRecords(body)) records.push(record);
      for (const [key, value] of type === TYPE.global ? decodeRecords(body) : []) {
        if (GLOBAL_KEYS.includes(key)) this.#globals.set(key, value);
      }
    }
  }

  async #memberOf(header: Buffer, type: string, records: PaxRecords): Promise<Member> {
    const pax = new Map([...this.#globals, ...records]);
    const countOf = (key: string, field: Field, max: number): number => {
      const given = pax.get(key);
      const count = given ? parseCount(given) : numberAt(header, field);
      check(count >= 0 && count <= max, `a member has a ${key} that no file can have`);
      return count;
    };
    const timeOf = (key: string): Timestamp | undefined => (pax.get(key) ? parseTime(pax.get(key) ?? '') : undefined);
    const isPosix = rawName(header, FIELD.magic[0], FIELD.magic[0] + FIELD.magic[1]) === POSIX_MAGIC;
    const shortName = `${isPosix ? textAt(header, FIELD.prefix) : ''}/${textAt(header, FIELD.name)}`;
    const name = pax.get('GNU.sparse.name') || pax.get('path') || shortName;
    const path = (this.#lastPath = pathFrom(name));
    const isOldFolder = (type === '' || type === TYPE.file) && name.endsWith('/') && numberAt(header, FIELD.size) === 0;
    const fileType = isOldFolder ? S_IFDIR : FILE_TYPES[type];
    check(fileType !== undefined, `a member has the unknown type ${JSON.stringify(type)}`);
    check(path !== NO_NAME || fileType === S_IFDIR, 'a file has no name');

    const linked = pax.get('linkpath') || textAt(header, FIELD.target);
    const isTarget = linked !== '' && linked.length <= LIMIT.targetBytes && !linked.includes('\0');
    check(fileType !== S_IFLNK || isTarget, 'a symlink has a target that none can have');
    const seconds = (): number => Math.max(-MAX_SECONDS, Math.min(MAX_SECONDS, numberAt(header, FIELD.mtime)));
    const mtime = timeOf('mtime') ?? { seconds: seconds(), nanoseconds: 0 };
    const metadata = {
      mode: fileType | (numberAt(header, FIELD.mode) & 0o7777),
      uid: countOf('uid', FIELD.uid, LIMIT.id),
      gid: countOf('gid', FIELD.gid, LIMIT.id),
      mtime,
      atime: timeOf('atime') ?? mtime,
      xattrs: xattrsFrom(pax, (problem) => this.#onLoss(path, problem)),
    };
    const isDevice = fileType === S_IFCHR || fileType === S_IFBLK;
    const hasData = fileType === S_IFREG && type !== TYPE.link;
    if (hasData || type === TYPE.listedDirectory) this.#dataBytes = countOf('size', FIELD.size, MAX_FILE_BYTES);
    if (type === TYPE.listedDirectory) await this.#readListedNames();
    assertAllFollow(`\0${pax.get('GNU.dumpdir') ?? ''}`);
    return {
      path,
      metadata,
      firstPath: type === TYPE.link ? pathFrom(linked) : undefined,
      target: fileType === S_IFLNK ? linked : NO_NAME,
      rdev: isDevice ? joinDevice(numberAt(header, FIELD.major), numberAt(header, FIELD.minor)) : 0,
      ...(hasData ? await this.#readRanges(header, type, pax, records) : { size: 0, ranges: [] }),
    };
  }

  async #readListedNames(): Promise<void> {
    for (let last = '\0'; this.#dataBytes > 0;) {
      const part = last + rawName(await this.#read(Math.min(MIB, this.#dataBytes)));
      assertAllFollow(part);
      this.#dataBytes -= part.length - 1;
      last = part.slice(-1);
    }
  }

  async #readRanges(
    header: Buffer,
    type: string,
    pax: ReadonlyMap<string, RawName>,
    records: PaxRecords,
  ): Promise<Pick<Member, 'ranges' | 'size'>> {
    const realSize = pax.get('GNU.sparse.realsize') ?? pax.get('GNU.sparse.size');
    let size = realSize === undefined ? this.#dataBytes : parseCount(realSize);
    let numbers = [0, size];
    if (type === TYPE.sparse) {
      size = numberAt(header, FIELD.realSize);
      numbers = await this.#readOldMap(header);
    } else if (pax.has('GNU.sparse.major')) {
      check(pax.get('GNU.sparse.major') === '1' && realSize !== undefined, 'a sparse file has an unknown form');
      numbers = await this.#readMapInData();
    } else if (realSize !== undefined) {
      const pairs = records.filter(([key]) => /^GNU\.sparse\.(offset|numbytes)$/.test(key)).map(([, value]) => value);
      numbers = (pax.get('GNU.sparse.map')?.split(',') ?? pairs).map(parseCount);
    }
    const ranges = rangesFrom(numbers, size);
    check(size >= 0 && size <= MAX_FILE_BYTES, 'a member has a size that no file can have');
    check(totalLength(ranges) === this.#dataBytes, 'the map of a sparse file does not match its bytes');
    return { size, ranges };
  }

  async #readOldMap(header: Buffer): Promise<number[]> {
    const numbers: number[] = [];
    for (let [block, [start, length]]: [Buffer, Field] = [header, FIELD.sparseMap]; ;) {
      for (let at = start; at < start + length && block[at] !== 0; at += SPARSE.pairBytes)
        numbers.push(numberAt(block, [at, 12]), numberAt(block, [at + 12, 12]));
      check(numbers.length <= 2 * LIMIT.ranges, 'the map of a sparse file is too large');
      if (block[start + length] === 0) return numbers;
      [block, [start, length]] = [await this.#read(BLOCK_BYTES), SPARSE.laterPairs];
    }
  }

  /** Lines with the count of ranges, and then the two numbers of each, in whole blocks before the bytes. */
  async #readMapInData(): Promise<number[]> {
    const numbers: number[] = [];
    const isWhole = (): boolean => numbers.length > 2 * (numbers[0] ?? Infinity);
    for (let rest = ''; !isWhole();) {
      check((this.#dataBytes -= BLOCK_BYTES) >= 0 && rest.length < BLOCK_BYTES, 'the map of a sparse file is garbled');
      const lines = (rest + rawName(await this.#read(BLOCK_BYTES))).split('\n');
      rest = lines.pop() ?? '';
      for (const line of lines) if (!isWhole()) numbers.push(parseCount(line));
      check((numbers[0] ?? 0) <= LIMIT.ranges, 'the map of a sparse file is too large');
    }
    return numbers.slice(1);
  }
}
