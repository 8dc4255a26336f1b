import { constants } from 'node:fs';
import { andThen } from '../../util/async.js';
import { PosixError } from '../../util/errors.js';
import type { RawName } from '../../util/raw-name.js';
import { nameBehindTemporary } from '../../util/temporary-name.js';
import type { Attributes, NewFile, NodeId } from '../../vfs/types.js';
import type { Vfs } from '../../vfs/vfs.js';
import { FALLOCATE_FLAG, INIT_FLAG2, MAX_WRITE_BYTES, Opcode, OPEN_FLAG, SEEK, WRITE_FLAG } from '../protocol.js';
import type { Request } from '../request.js';
import type { Connection } from './init.js';
import type { PageCache } from './page-cache.js';
import type { Answer, Handlers, Reply } from './reply.js';

/** The vfs keeps nothing per open, so a file handle is just these bits. */
const HANDLE = { writable: 1, direct: 2 } as const;

/** Files that are created this soon after each other are one copy. Its next create reports a failure, not its close. */
const BURST_MS = 2;

function accessMode(flags: number): number {
  return flags & 3;
}

/** Whether a file that is being created will only be written. rsync opens its own for reading too, but never reads. */
function isOnlyWritten(flags: number, name?: RawName): boolean {
  if (accessMode(flags) === constants.O_WRONLY) return true;
  return (flags & constants.O_EXCL) !== 0 && name !== undefined && nameBehindTemporary(name) !== undefined;
}

function newFile(request: Request): NewFile {
  return { mode: constants.S_IFREG | (request.uint32(4) & 0o7777), umask: request.umask };
}

function writeOpened(reply: Reply, handle: number, needsFlush = (handle & HANDLE.writable) !== 0): void {
  const caching = handle & HANDLE.direct ? OPEN_FLAG.directIo : OPEN_FLAG.keepCache;
  reply
    .int64(handle)
    .uint32(caching | (needsFlush ? 0 : OPEN_FLAG.noFlush))
    .uint32(0);
}

/** The requests about open files. */
export function fileHandlers(vfs: Vfs, connection: Connection, pageCache: PageCache): Handlers {
  let lastCreatedMs = -Infinity;
  let lastCreator: number | undefined;
  /**
   * A new file that is only written bypasses the page cache, which is several times faster. Until
   * that handle closes, every other handle on the file does so too: its cached pages would go stale.
   */
  const directHandles = new Map<NodeId, number>();

  function newHandle(node: NodeId, flags: number, wantsDirect: boolean): number {
    const others = directHandles.get(node) ?? 0;
    // Before Linux 6.6 those other handles could not be mapped.
    const mayStart = wantsDirect && (connection.flags2 & INIT_FLAG2.directIoAllowMmap) !== 0;
    const isDirect = others > 0 || mayStart;
    if (isDirect) directHandles.set(node, others + 1);
    return (accessMode(flags) === constants.O_RDONLY ? 0 : HANDLE.writable) | (isDirect ? HANDLE.direct : 0);
  }

  function created(attributes: Attributes, request: Request, name?: RawName): Answer {
    const flags = request.uint32(0);
    const handle = newHandle(attributes.node, flags, isOnlyWritten(flags, name));
    const now = performance.now();
    const isInBurst = (handle & HANDLE.direct) !== 0 && now - lastCreatedMs < BURST_MS;
    lastCreatedMs = now;
    // A process's first file is often its only one, and large. And once cp has freed one large buffer, glibc serves
    // smaller ones from its heap, where it would otherwise map and fault in a new one for each file.
    const ioBytes = request.pid === lastCreator ? MAX_WRITE_BYTES / 2 : MAX_WRITE_BYTES;
    lastCreator = request.pid;
    return (reply) => writeOpened(reply.entry(attributes, false, ioBytes), handle, !isInBurst || vfs.needsEveryClose);
  }

  return {
    [Opcode.Open]: (request) => {
      const flags = request.uint32(0);
      vfs.open(request.node, accessMode(flags) !== constants.O_RDONLY);
      pageCache.opened(request.node);
      const handle = newHandle(request.node, flags, false);
      return (reply) => writeOpened(reply, handle);
    },

    [Opcode.Create]: (request) => {
      const place = request.place(16);
      const attributes = vfs.names.create(request, place, newFile(request));
      vfs.open(attributes.node, true);
      return created(attributes, request, place.name);
    },

    [Opcode.Tmpfile]: (request) => {
      // The kernel takes a link away from what it is told here.
      const attributes = { ...vfs.openUnnamed(request, request.node, newFile(request)), nlink: 1, isVolatile: true };
      return created(attributes, request);
    },

    [Opcode.Release]: (request) => {
      const handle = request.uint32(0);
      if (handle & HANDLE.direct) {
        const others = (directHandles.get(request.node) ?? 1) - 1;
        if (others > 0) directHandles.set(request.node, others);
        else directHandles.delete(request.node);
      }
      pageCache.released(request.node);
      vfs.release(request.node, (handle & HANDLE.writable) !== 0);
    },

    [Opcode.Read]: (request) => {
      const [offset, length] = [request.uint64(8), request.uint32(16)];
      pageCache.read(request.node, offset, length);
      return vfs.read(request.node, offset, length);
    },

    [Opcode.Write]: (request) => {
      const data = request.rest(40);
      const clearSetId = (request.uint32(20) & WRITE_FLAG.clearSetId) !== 0;
      vfs.files.write(request.writer, request.node, request.uint64(8), data, clearSetId);
      const written: Answer = (reply) => reply.uint32(data.length).uint32(0);
      // The kernel follows a synchronous write with an fsync only when it went through the page cache.
      const mustSync = request.uint32(0) & HANDLE.direct && request.uint32(32) & constants.O_DSYNC;
      return mustSync ? andThen(vfs.sync(request.node), () => written) : written;
    },

    [Opcode.Flush]: (request) => (request.uint32(0) & HANDLE.writable ? vfs.flush(request) : undefined),
    [Opcode.Fsync]: (request) => vfs.sync(request.node),

    [Opcode.Fallocate]: (request) => {
      const { keepSize, punchHole, zeroRange } = FALLOCATE_FLAG;
      const mode = request.uint32(24);
      if (mode & ~(keepSize | punchHole | zeroRange)) throw new PosixError('EOPNOTSUPP');
      const options = { zero: (mode & (punchHole | zeroRange)) !== 0, keepSize: (mode & keepSize) !== 0 };
      vfs.files.allocate(request, request.node, request.uint64(8), request.uint64(16), options);
    },

    [Opcode.Lseek]: async (request): Promise<Answer> => {
      const whence = request.uint32(16);
      if (whence !== SEEK.data && whence !== SEEK.hole) throw new PosixError('EINVAL');
      const offset = await vfs.seek(request.node, request.uint64(8), whence === SEEK.data ? 'data' : 'hole');
      return (reply) => reply.int64(offset);
    },

    [Opcode.CopyFileRange]: (request) => {
      const from = { node: request.node, offset: request.uint64(8) };
      const to = { node: request.uint64(16), offset: request.uint64(32) };
      return andThen(
        vfs.copy(request, from, to, request.uint64(40)),
        (copied): Answer =>
          (reply) =>
            reply.uint32(copied).uint32(0),
      );
    },
  };
}
