import { andThen, type Eventually } from '../../util/async.js';
import { PosixError } from '../../util/errors.js';
import type { RawName } from '../../util/raw-name.js';
import type { AttributeChanges } from '../../vfs/types.js';
import type { Vfs } from '../../vfs/vfs.js';
import { packXattrNames } from '../driver.js';
import { XATTR_FLAG } from '../protocol.js';
import type { Request } from '../request.js';
import { encodeStat, encodeStatistics } from './encoding.js';
import type { Operations } from './operation.js';
import type { Paths } from './paths.js';

/** A caller that offers no room wants to know how much it needs. */
function deliver(bytes: Buffer, into: Buffer): number {
  if (into.length > 0 && bytes.copy(into) < bytes.length) throw new PosixError('ERANGE');
  return bytes.length;
}

/** The operations on attributes, xattrs and the file system as a whole. */
export function attributeOperations(vfs: Vfs, paths: Paths): Operations {
  /** libfuse splits one request into several calls. Each takes its part from the request, where it is exact. */
  function set(pick: (changes: AttributeChanges) => AttributeChanges) {
    return (request: Request, path: string): Eventually<void> =>
      andThen(
        paths.node(path),
        (node) => void vfs.attributeChanges.set(request, node, pick(request.attributeChanges())),
      );
  }

  return {
    getattr: (request, path: string) =>
      andThen(
        andThen(paths.node(path), (node) => vfs.attributes(node)),
        (found) => andThen(vfs.shownTo(request, found), (shown) => [encodeStat(shown)]),
      ),

    access: async (_, path: string, wanted: number) => vfs.assertRootAccess(await paths.node(path), wanted),

    chmod: set(({ mode }) => ({ mode })),
    chown: set(({ uid, gid }) => ({ uid, gid })),
    truncate: set(({ size }) => ({ size })),
    utimens: set(({ atime, mtime }) => ({ atime, mtime })),

    async getxattr(_, path: string, name: RawName, into: Buffer) {
      return deliver(await vfs.xattr(await paths.node(path), name), into);
    },

    async listxattr(request, path: string, into: Buffer) {
      return deliver(packXattrNames(await vfs.xattrNames(request, await paths.node(path))), into);
    },

    async setxattr(request, path: string, name: RawName, value: Buffer, _position: number, flags: number) {
      vfs.attributeChanges.setXattr(request, await paths.node(path), name, value, {
        mustBeNew: (flags & XATTR_FLAG.create) !== 0,
        mustExist: (flags & XATTR_FLAG.replace) !== 0,
      });
    },

    async removexattr(request, path: string, name: RawName) {
      vfs.attributeChanges.removeXattr(request, await paths.node(path), name);
    },

    statfs: async () => [encodeStatistics(await vfs.statistics())],
  };
}
