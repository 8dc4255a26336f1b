import type { Eventually } from '../../util/async.js';
import type { Request } from '../request.js';

/** Nothing, or a count of bytes, or what the binding expects after a result of zero. */
export type Outcome = void | number | unknown[];

/** The request and the buffers among the arguments stay valid until the outcome is known. */
export type Operation = (request: Request, ...args: never[]) => Eventually<Outcome>;

/** By the name that fuse-native gives each. */
export type Operations = Readonly<Record<string, Operation>>;
