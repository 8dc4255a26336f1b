import { MIB } from '../util/bytes.js';

// The numbers of the kernel's FUSE protocol, version 7.39: include/uapi/linux/fuse.h.

export const PROTOCOL = { major: 7, minor: 39, oldestMinor: 26 } as const;

export const MAX_WRITE_BYTES = MIB;

export enum Opcode {
  Lookup = 1,
  Forget = 2,
  Getattr = 3,
  Setattr = 4,
  Readlink = 5,
  Symlink = 6,
  Mknod = 8,
  Mkdir = 9,
  Unlink = 10,
  Rmdir = 11,
  Rename = 12,
  Link = 13,
  Open = 14,
  Read = 15,
  Write = 16,
  Statfs = 17,
  Release = 18,
  Fsync = 20,
  Setxattr = 21,
  Getxattr = 22,
  Listxattr = 23,
  Removexattr = 24,
  Flush = 25,
  Init = 26,
  Opendir = 27,
  Releasedir = 29,
  Fsyncdir = 30,
  Access = 34,
  Create = 35,
  Interrupt = 36,
  BatchForget = 42,
  Fallocate = 43,
  Readdirplus = 44,
  Rename2 = 45,
  Lseek = 46,
  CopyFileRange = 47,
  Tmpfile = 51,
}

/** The requests that a driver holds back while the write path is busy. */
export const CHANGING_OPCODES: ReadonlySet<Opcode> = new Set([
  ...[Opcode.Create, Opcode.Mknod, Opcode.Mkdir, Opcode.Symlink, Opcode.Link, Opcode.Tmpfile],
  ...[Opcode.Unlink, Opcode.Rmdir, Opcode.Rename, Opcode.Rename2],
  ...[Opcode.Write, Opcode.Fallocate, Opcode.CopyFileRange, Opcode.Setattr, Opcode.Setxattr, Opcode.Removexattr],
]);

export const NOTIFICATION = { invalidateInode: 2, invalidateEntry: 3, store: 4 } as const;

export const INIT_FLAG = {
  asyncRead: 1 << 0,
  bigWrites: 1 << 5,
  dontMask: 1 << 6,
  readdirplus: 1 << 13,
  asyncDirectIo: 1 << 15,
  parallelDirectoryOperations: 1 << 18,
  posixAcl: 1 << 20,
  maxPages: 1 << 22,
  cacheSymlinks: 1 << 23,
  handleKillPriv2: 1 << 28,
  extendedSetxattr: 1 << 29,
  extendedInit: 1 << 30,
} as const;

export const INIT_FLAG2 = { directIoAllowMmap: 1 << 4 } as const;

export const SETATTR_FLAG = {
  mode: 1 << 0,
  uid: 1 << 1,
  gid: 1 << 2,
  size: 1 << 3,
  atime: 1 << 4,
  mtime: 1 << 5,
  atimeNow: 1 << 7,
  mtimeNow: 1 << 8,
  clearSetId: 1 << 11,
} as const;

export const OPEN_FLAG = { directIo: 1 << 0, keepCache: 1 << 1, cacheDirectory: 1 << 3, noFlush: 1 << 5 } as const;
export const WRITE_FLAG = { fromCache: 1 << 0, clearSetId: 1 << 2 } as const;
export const RENAME_FLAG = { noReplace: 1, exchange: 2 } as const;
export const XATTR_FLAG = { create: 1, replace: 2 } as const;
export const SETXATTR_FLAG = { clearSetGid: 1 } as const;
export const FALLOCATE_FLAG = { keepSize: 0x01, punchHole: 0x02, zeroRange: 0x10 } as const;
export const SEEK = { data: 3, hole: 4 } as const;
