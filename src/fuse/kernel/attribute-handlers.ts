import { constants } from 'node:fs';
import { isDirectory, type Timestamp } from '../../snapshot/metadata.js';
import { andThen } from '../../support/async.js';
import { PosixError } from '../../support/errors.js';
import { ACCESS_ACL } from '../../vfs/acl.js';
import { MAX_NAME_BYTES, type AttributeChanges, type Attributes } from '../../vfs/types.js';
import type { Vfs } from '../../vfs/vfs.js';
import type { Connection } from './init.js';
import type { PageCache } from './page-cache.js';
import { INIT_FLAG, Opcode, SETATTR_FLAG, SETXATTR_FLAG, XATTR_FLAG } from './protocol.js';
import type { Answer, Handlers } from './reply.js';
import type { Request } from './request.js';

function attributesAnswer(attributes: Attributes): Answer {
  return (reply) => reply.attributes(attributes);
}

function readChanges(request: Request): AttributeChanges {
  const valid = request.uint32(0);
  const time = (given: number, now: number, seconds: number, nanoseconds: number): Timestamp | 'now' | undefined => {
    if (valid & now) return 'now';
    return valid & given ? request.timestamp(seconds, nanoseconds) : undefined;
  };
  return {
    size: valid & SETATTR_FLAG.size ? request.uint64(16) : undefined,
    atime: time(SETATTR_FLAG.atime, SETATTR_FLAG.atimeNow, 32, 56),
    mtime: time(SETATTR_FLAG.mtime, SETATTR_FLAG.mtimeNow, 40, 60),
    mode: valid & SETATTR_FLAG.mode ? request.uint32(68) : undefined,
    uid: valid & SETATTR_FLAG.uid ? request.uint32(76) : undefined,
    gid: valid & SETATTR_FLAG.gid ? request.uint32(80) : undefined,
    clearSetId: (valid & SETATTR_FLAG.clearSetId) !== 0,
  };
}

/** A caller that offers no room wants to know how much it needs. */
function sizedAnswer(bytes: Buffer, room: number): Answer {
  if (room === 0) return (reply) => reply.uint32(bytes.length).uint32(0);
  if (bytes.length > room) throw new PosixError('ERANGE');
  return [bytes];
}

/** The requests about attributes, xattrs and the file system as a whole. */
export function attributeHandlers(vfs: Vfs, connection: Connection, pageCache: PageCache): Handlers {
  return {
    // Sent only where the kernel checks nothing itself, so the caller is root.
    [Opcode.Access]: (request) => {
      const wanted = request.uint32(0);
      return andThen(vfs.attributes(request.node), ({ mode, node }) => {
        if (wanted & constants.W_OK && vfs.isImmutable(node)) throw new PosixError('EROFS');
        if (wanted & constants.X_OK && !isDirectory(mode) && (mode & 0o111) === 0) throw new PosixError('EACCES');
      });
    },
    [Opcode.Getattr]: (request) => andThen(vfs.attributes(request.node), attributesAnswer),

    [Opcode.Setattr]: (request) =>
      attributesAnswer(vfs.attributeChanges.set(request, request.node, readChanges(request))),

    [Opcode.Getxattr]: (request) => {
      const room = request.uint32(0);
      return andThen(vfs.xattr(request.node, request.name(8)), (value) => {
        if (value === undefined) throw new PosixError('ENODATA');
        return sizedAnswer(value, room);
      });
    },

    [Opcode.Listxattr]: (request) => {
      const room = request.uint32(0);
      return andThen(vfs.xattrNames(request, request.node), (names) =>
        sizedAnswer(Buffer.from(names.map((name) => `${name}\0`).join(''), 'latin1'), room),
      );
    },

    [Opcode.Setxattr]: (request) => {
      const isExtended = (connection.flags & INIT_FLAG.extendedSetxattr) !== 0;
      const nameOffset = isExtended ? 16 : 8;
      const name = request.name(nameOffset);
      vfs.attributeChanges.setXattr(request, request.node, name, request.rest(nameOffset + name.length + 1), {
        mustBeNew: (request.uint32(4) & XATTR_FLAG.create) !== 0,
        mustExist: (request.uint32(4) & XATTR_FLAG.replace) !== 0,
        clearSetGid: isExtended && (request.uint32(8) & SETXATTR_FLAG.clearSetGid) !== 0,
      });
      // An ACL changes the mode, which a kernel that takes it for a plain xattr does not expect.
      if (name === ACCESS_ACL) pageCache.dropAttributes(request.node);
    },

    [Opcode.Removexattr]: (request) => vfs.attributeChanges.removeXattr(request, request.node, request.name(0)),

    [Opcode.Statfs]: async (): Promise<Answer> => {
      const { blockBytes, blocks, freeBlocks, availableBlocks, files, freeFiles } = await vfs.statistics();
      return (reply) => {
        reply.int64(blocks).int64(freeBlocks).int64(availableBlocks).int64(files).int64(freeFiles);
        reply.uint32(blockBytes).uint32(MAX_NAME_BYTES).uint32(blockBytes).zeros(28);
      };
    },
  };
}
