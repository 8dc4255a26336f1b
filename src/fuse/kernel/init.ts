import { pageBytes } from '../../native/addon.js';
import { UserError } from '../../util/errors.js';
import { INIT_FLAG, INIT_FLAG2, MAX_WRITE_BYTES, PROTOCOL } from '../protocol.js';
import type { Request } from '../request.js';
import type { Answer } from './reply.js';

const MAX_BACKGROUND_REQUESTS = 64;

/** What the kernel and the driver have agreed on. */
export interface Connection {
  flags: number;
  flags2: number;
  readonly checksPermissions: boolean;
}

function allOf(flags: Record<string, number>): number {
  return Object.values(flags).reduce((all, flag) => all | flag);
}

/** Answers the kernel's first request. */
export function negotiate(request: Request, connection: Connection): Answer {
  const [major, minor] = [request.uint32(0), request.uint32(4)];
  if (major !== PROTOCOL.major || minor < PROTOCOL.oldestMinor) {
    throw new UserError('FAILED', `this kernel speaks FUSE ${major}.${minor}`, 'varve needs Linux 4.9 or later');
  }
  const maxReadAhead = request.uint32(8);
  // Asking for ACLs would turn the permission checks on. Without the flag they pass as plain xattrs.
  const unwanted = connection.checksPermissions ? 0 : INIT_FLAG.posixAcl;
  const flags = (connection.flags = request.uint32(12) & allOf(INIT_FLAG) & ~unwanted);
  const flags2 = (connection.flags2 = flags & INIT_FLAG.extendedInit ? request.uint32(16) & allOf(INIT_FLAG2) : 0);
  return (reply) => {
    reply.uint32(PROTOCOL.major).uint32(PROTOCOL.minor).uint32(maxReadAhead).uint32(flags);
    reply
      .uint16(MAX_BACKGROUND_REQUESTS)
      .uint16((MAX_BACKGROUND_REQUESTS * 3) / 4)
      .uint32(MAX_WRITE_BYTES);
    const timeGranularityNs = 1;
    reply
      .uint32(timeGranularityNs)
      .uint16(MAX_WRITE_BYTES / pageBytes())
      .uint16(0)
      .uint32(flags2)
      .zeros(28);
  };
}
