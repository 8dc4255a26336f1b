import { ACCESS_ACL } from '../../snapshot/metadata.js';
import { andThen } from '../../util/async.js';
import { PosixError } from '../../util/errors.js';
import { MAX_NAME_BYTES } from '../../util/raw-name.js';
import type { Attributes } from '../../vfs/types.js';
import type { Vfs } from '../../vfs/vfs.js';
import { packXattrNames } from '../driver.js';
import { INIT_FLAG, Opcode, SETXATTR_FLAG, XATTR_FLAG } from '../protocol.js';
import type { Connection } from './init.js';
import type { PageCache } from './page-cache.js';
import type { Answer, Handlers } from './reply.js';

function attributesAnswer(attributes: Attributes): Answer {
  return (reply) => reply.attributes(attributes);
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
    [Opcode.Access]: (request) => vfs.assertRootAccess(request.node, request.uint32(0)),
    [Opcode.Getattr]: (request) =>
      andThen(vfs.attributes(request.node), (found) => andThen(vfs.shownTo(request, found), attributesAnswer)),

    [Opcode.Setattr]: (request) =>
      attributesAnswer(vfs.attributeChanges.set(request, request.node, request.attributeChanges())),

    [Opcode.Getxattr]: (request) => {
      const room = request.uint32(0);
      return andThen(vfs.xattr(request.node, request.name(8)), (value) => sizedAnswer(value, room));
    },

    [Opcode.Listxattr]: (request) => {
      const room = request.uint32(0);
      return andThen(vfs.xattrNames(request, request.node), (names) => sizedAnswer(packXattrNames(names), room));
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
