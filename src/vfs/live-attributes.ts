import { constants } from 'node:fs';
import type { Inode } from '../live/inode.js';
import {
  ACCESS_ACL,
  DEFAULT_ACL,
  fileType,
  isKeptXattr,
  MAX_FILE_BYTES,
  MAX_XATTR_BYTES,
  NO_XATTRS,
  SET_GID,
  SET_UID,
} from '../snapshot/metadata.js';
import { PosixError } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { aclWithPermissions, permissionsOf, saysMoreThanMode } from './acl.js';
import type { LiveContext } from './live-context.js';
import { attributesOf, contentOf } from './live-view.js';
import type { Change } from './observer.js';
import type { AttributeChanges, Attributes, Caller, NodeId, XattrOptions } from './types.js';

const CAPABILITIES = 'security.capability' as RawName;

function putXattr(inode: Inode, name: RawName, value: Buffer | undefined): void {
  if (value === undefined && !inode.xattrs.has(name)) return;
  const xattrs = new Map(inode.xattrs);
  if (value) xattrs.set(name, Buffer.from(value));
  else xattrs.delete(name);
  inode.xattrs = xattrs.size > 0 ? xattrs : NO_XATTRS;
}

/** What a file loses when its contents or its owner change. */
export function dropPrivileges(inode: Inode, caller: Caller, clearSetId: boolean): void {
  if (inode.directory) return;
  putXattr(inode, CAPABILITIES, undefined);
  if (!clearSetId) return;
  inode.mode &= ~SET_UID;
  // Without group execution the bit grants nothing, and Linux lets the file's group keep it.
  const mayKeepSetGid = caller.uid === 0 || caller.gid === inode.gid;
  if (inode.mode & constants.S_IXGRP || !mayKeepSetGid) inode.mode &= ~SET_GID;
}

export function assertXattrName(name: RawName): void {
  if (!isKeptXattr(name)) throw new PosixError('EOPNOTSUPP');
  if (name.indexOf('.') === name.length - 1) throw new PosixError('EINVAL');
}

function assertRoomForXattr(inode: Inode, name: RawName, value: Buffer): void {
  let nameBytes = name.length + 1;
  let valueBytes = value.length;
  for (const [otherName, otherValue] of inode.xattrs) {
    if (otherName === name) continue;
    nameBytes += otherName.length + 1;
    valueBytes += otherValue.length;
  }
  if (nameBytes > MAX_XATTR_BYTES.names || valueBytes > MAX_XATTR_BYTES.values) throw new PosixError('ENOSPC');
}

function changeOf({ size, mtime }: AttributeChanges): Change {
  if (size !== undefined) return size === 0 ? 'started' : 'overwritten';
  return mtime === undefined ? 'other' : 'finished';
}

/** Changes the attributes, xattrs and ACLs of live files. The kernel has checked the caller's permissions. */
export class LiveAttributes {
  readonly #context: LiveContext;

  constructor(context: LiveContext) {
    this.#context = context;
  }

  set(caller: Caller, node: NodeId, changes: AttributeChanges): Attributes {
    const inode = this.#context.inodeToChange(node);
    const now = this.#context.now();
    if (changes.size !== undefined) {
      if (changes.size > MAX_FILE_BYTES) throw new PosixError('EFBIG');
      contentOf(inode).truncate(changes.size);
      inode.mtime = now;
    }
    if (changes.clearSetId || (changes.size ?? changes.uid ?? changes.gid) !== undefined) {
      dropPrivileges(inode, caller, changes.clearSetId ?? false);
    }
    if (changes.mode !== undefined) {
      inode.mode = fileType(inode.mode) | (changes.mode & 0o7777);
      const acl = inode.xattrs.get(ACCESS_ACL);
      if (acl) putXattr(inode, ACCESS_ACL, aclWithPermissions(acl, inode.mode));
    }
    inode.uid = changes.uid ?? inode.uid;
    inode.gid = changes.gid ?? inode.gid;
    inode.atime = changes.atime === 'now' ? now : (changes.atime ?? inode.atime);
    inode.mtime = changes.mtime === 'now' ? now : (changes.mtime ?? inode.mtime);
    this.#context.changed(inode, caller, changeOf(changes));
    return attributesOf(inode);
  }

  setXattr(caller: Caller, node: NodeId, name: RawName, value: Buffer, options: XattrOptions = {}): void {
    const inode = this.#context.inodeToChange(node, value.length);
    assertXattrName(name);
    if (options.mustBeNew && inode.xattrs.has(name)) throw new PosixError('EEXIST');
    if (options.mustExist && !inode.xattrs.has(name)) throw new PosixError('ENODATA');
    if (name === DEFAULT_ACL && inode.directory === undefined) throw new PosixError('EACCES');
    assertRoomForXattr(inode, name, value);
    const permissions = name === ACCESS_ACL || name === DEFAULT_ACL ? permissionsOf(value) : 0;
    if (name === ACCESS_ACL) {
      inode.mode = (inode.mode & ~0o777) | permissions;
      if (options.clearSetGid) inode.mode &= ~SET_GID;
    }
    putXattr(inode, name, name === ACCESS_ACL && !saysMoreThanMode(value) ? undefined : value);
    this.#context.changed(inode, caller);
  }

  removeXattr(caller: Caller, node: NodeId, name: RawName): void {
    const inode = this.#context.inodeToChange(node);
    assertXattrName(name);
    if (inode.xattrs.has(name)) {
      putXattr(inode, name, undefined);
      this.#context.changed(inode, caller);
    } else if (name !== ACCESS_ACL && name !== DEFAULT_ACL) {
      throw new PosixError('ENODATA');
    }
  }
}
