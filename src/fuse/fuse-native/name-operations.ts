import { constants } from 'node:fs';
import { andThen } from '../../util/async.js';
import type { RawName } from '../../util/raw-name.js';
import type { NewFile } from '../../vfs/types.js';
import type { Vfs } from '../../vfs/vfs.js';
import { Opcode } from '../protocol.js';
import type { Request } from '../request.js';
import { encodeStat } from './encoding.js';
import type { Operations } from './operation.js';
import type { Paths } from './paths.js';

/** The operations on names and directories. */
export function nameOperations(vfs: Vfs, paths: Paths): Operations {
  async function create(request: Request, path: string, file: NewFile): Promise<void> {
    vfs.names.create(request, await paths.place(path), file);
  }

  return {
    mknod: (request, path: string, mode: number, rdev: number) =>
      create(request, path, { mode, rdev, umask: request.umask }),

    mkdir: (request, path: string, mode: number) =>
      create(request, path, { mode: constants.S_IFDIR | mode, umask: request.umask }),

    symlink: (request, target: RawName, path: string) =>
      create(request, path, { mode: constants.S_IFLNK | 0o777, umask: 0, target }),

    readlink: async (_, path: string) => [await vfs.readLink(await paths.node(path))],

    async link(request, existing: string, path: string) {
      vfs.names.link(request, await paths.node(existing), await paths.place(path));
    },

    unlink: (request, path: string) =>
      andThen(paths.place(path), (place) =>
        paths.unhide(place) ? undefined : vfs.names.remove(request, place, false),
      ),

    rmdir: (request, path: string) => andThen(paths.place(path), (place) => vfs.removeDirectory(request, place)),

    async rename(request, fromPath: string, toPath: string) {
      const [from, to] = [await paths.place(fromPath), await paths.place(toPath)];
      const isAskedFor = request.opcode === Opcode.Rename && to.name === request.name(8 + request.name(8).length + 1);
      if (isAskedFor) return vfs.names.rename(request, from, to, 'replace');

      // libfuse is hiding an open file. One that is being replaced keeps its name until then, or a crash in
      // between would leave neither file.
      const node = await paths.nodeAt(from);
      if (!paths.unhide(from) && request.opcode === Opcode.Unlink) vfs.names.remove(request, from, false);
      paths.hide(to, node);
    },

    /** The binding takes a whole directory at once. */
    async readdir(_, path: string) {
      const stream = await vfs.openDirectory(await paths.node(path));
      const names: RawName[] = [];
      const stats: Float64Array[] = [];
      let offset = 0;
      for (let start = -1; offset > start;) {
        start = offset;
        for (const { name, attributes, next } of await stream(start)) {
          names.push(name);
          stats.push(encodeStat(attributes));
          offset = next;
        }
      }
      return [names, stats];
    },

    // libfuse has no path for a directory that was removed.
    fsyncdir: async (_, path: string) => vfs.sync(await paths.node(path || '/')),
  };
}
