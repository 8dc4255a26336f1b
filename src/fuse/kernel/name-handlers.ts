import { constants } from 'node:fs';
import { andThen } from '../../util/async.js';
import { defined, PosixError } from '../../util/errors.js';
import { nameBytes } from '../../util/raw-name.js';
import type { Attributes, DirectoryEntry, DirectoryStream, RenameMode } from '../../vfs/types.js';
import type { Vfs } from '../../vfs/vfs.js';
import { Opcode, OPEN_FLAG, RENAME_FLAG } from '../protocol.js';
import type { Request } from '../request.js';
import { MAX_BODY_BYTES, Reply, type Answer, type Handlers } from './reply.js';

const RENAME_MODES: Partial<Record<number, RenameMode>> = {
  0: 'replace',
  [RENAME_FLAG.noReplace]: 'no-replace',
  [RENAME_FLAG.exchange]: 'exchange',
};

function entry(attributes: Attributes | undefined, isNameVolatile = false): Answer {
  return (reply) => reply.entry(attributes, isNameVolatile);
}

function writeEntries(reply: Reply, entries: Iterable<DirectoryEntry>, room: number, areNamesVolatile: boolean): void {
  for (const { name, attributes, next } of entries) {
    if (reply.bodyLength + Reply.directoryEntryBytes(name) > room) return;
    reply.entry(attributes, areNamesVolatile).int64(attributes.ino).int64(next);
    reply
      .uint32(name.length)
      .uint32((attributes.mode & constants.S_IFMT) >> 12)
      .name(name)
      .zeros(-name.length & 7);
  }
}

/** The requests about names and directories. */
export function nameHandlers(vfs: Vfs): Handlers {
  const streams = new Map<number, DirectoryStream>();
  let lastHandle = 0;

  function rename(request: Request, namesOffset: number, flags: number): void {
    const mode = RENAME_MODES[flags];
    if (mode === undefined) throw new PosixError('EINVAL');
    const from = request.place(namesOffset);
    const to = { directory: request.uint64(0), name: request.name(namesOffset + from.name.length + 1) };
    vfs.names.rename(request, from, to, mode);
  }

  return {
    [Opcode.Lookup]: (request) =>
      andThen(vfs.lookup(request.node, request.name(0)), (found) =>
        andThen(vfs.shownTo(request, found), (shown) => entry(shown, vfs.hasVolatileNames(request.node))),
      ),

    [Opcode.Readlink]: (request) => andThen(vfs.readLink(request.node), (target) => [nameBytes(target)]),

    [Opcode.Symlink]: (request) => {
      const place = request.place(0);
      const target = request.name(place.name.length + 1);
      return entry(vfs.names.create(request, place, { mode: constants.S_IFLNK | 0o777, umask: 0, target }));
    },

    [Opcode.Mknod]: (request) => {
      const file = { mode: request.uint32(0), rdev: request.uint32(4), umask: request.umask };
      return entry(vfs.names.create(request, request.place(16), file));
    },

    [Opcode.Mkdir]: (request) => {
      const file = { mode: constants.S_IFDIR | request.uint32(0), umask: request.umask };
      return entry(vfs.names.create(request, request.place(8), file));
    },

    [Opcode.Link]: (request) => entry(vfs.names.link(request, request.uint64(0), request.place(8))),
    [Opcode.Unlink]: (request) => vfs.names.remove(request, request.place(0), false),
    [Opcode.Rmdir]: (request) => vfs.removeDirectory(request, request.place(0)),
    [Opcode.Rename]: (request) => rename(request, 8, 0),
    [Opcode.Rename2]: (request) => rename(request, 16, request.uint32(8)),

    [Opcode.Opendir]: (request) =>
      andThen(vfs.openDirectory(request.node), (stream): Answer => {
        // A reader between two files of a snapshot has only its folders open.
        if (vfs.isImmutable(request.node)) vfs.open(request.node, false);
        const handle = ++lastHandle;
        streams.set(handle, stream);
        const isFixed = vfs.isImmutable(request.node) && !vfs.hasVolatileNames(request.node);
        const caching = isFixed ? OPEN_FLAG.cacheDirectory | OPEN_FLAG.keepCache : 0;
        return (reply) => reply.int64(handle).uint32(caching).uint32(0);
      }),

    [Opcode.Readdirplus]: (request) => {
      const room = Math.min(request.uint32(16), MAX_BODY_BYTES);
      const entries = defined(streams.get(request.uint64(0)))(request.uint64(8));
      return andThen(
        entries,
        (found): Answer =>
          (reply) =>
            writeEntries(reply, found, room, vfs.hasVolatileNames(request.node)),
      );
    },

    [Opcode.Releasedir]: (request) => {
      streams.delete(request.uint64(0));
      if (vfs.isImmutable(request.node)) vfs.release(request.node, false);
    },
    [Opcode.Fsyncdir]: (request) => vfs.sync(request.node),
  };
}
