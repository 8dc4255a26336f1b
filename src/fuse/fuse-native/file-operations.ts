import { constants } from 'node:fs';
import { andThen } from '../../util/async.js';
import { defined } from '../../util/errors.js';
import type { NodeId } from '../../vfs/types.js';
import type { Vfs } from '../../vfs/vfs.js';
import { encodeStat, joinHalves } from './encoding.js';
import type { Operations } from './operation.js';
import type { Paths } from './paths.js';

const MAX_HANDLE = 2 ** 31 - 1;

interface OpenFile {
  readonly node: NodeId;
  readonly isWritable: boolean;
}

/** The operations on open files. They go by the handle, never by the path. */
export function fileOperations(vfs: Vfs, paths: Paths): Operations {
  const files = new Map<number, OpenFile>();
  const fileOf = (handle: number): OpenFile => defined(files.get(handle));
  let lastHandle = 0;

  function open(node: NodeId, isWritable: boolean): [number] {
    vfs.open(node, isWritable);
    do lastHandle = (lastHandle % MAX_HANDLE) + 1;
    while (files.has(lastHandle));
    files.set(lastHandle, { node, isWritable });
    return [lastHandle];
  }

  return {
    open: (_, path: string, flags: number) =>
      andThen(paths.node(path), (node) => open(node, (flags & 3) !== constants.O_RDONLY)),

    async create(request, path: string, mode: number) {
      const file = { mode: constants.S_IFREG | (mode & 0o7777), umask: request.umask };
      return open(vfs.names.create(request, await paths.place(path), file).node, true);
    },

    release(_, path: string, handle: number) {
      const { node, isWritable } = fileOf(handle);
      files.delete(handle);
      vfs.release(node, isWritable);
      if (path === '') paths.unhideNode(node);
    },

    fgetattr: (_, _path: string, handle: number) =>
      andThen(vfs.attributes(fileOf(handle).node), (found) => [encodeStat(found)]),

    ftruncate(request, _path: string, handle: number, low: number, high: number) {
      vfs.attributeChanges.set(request, fileOf(handle).node, { size: joinHalves(low, high) });
    },

    read: (_, _path: string, handle: number, into: Buffer, length: number, low: number, high: number) =>
      andThen(vfs.read(fileOf(handle).node, joinHalves(low, high), length), (parts) => {
        let filled = 0;
        for (const part of parts) filled += part.copy(into, filled);
        return filled;
      }),

    write(request, _path: string, handle: number, data: Buffer, length: number, low: number, high: number) {
      vfs.files.write(request.writer, fileOf(handle).node, joinHalves(low, high), data);
      return length;
    },

    flush: (request, _path: string, handle: number) => (fileOf(handle).isWritable ? vfs.flush(request) : undefined),

    fsync: (_, _path: string, _onlyData: number, handle: number) => vfs.sync(fileOf(handle).node),
  };
}
