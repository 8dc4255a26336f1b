import { defined } from '../../util/errors.js';
import type { Location } from '../location.js';
import { ARRAY } from './array.js';
import type { BackendKind } from './backend.js';
import { BUCKET } from './bucket.js';
import { FOLDER } from './folder.js';
import { SFTP } from './sftp.js';

/** The first that fits is taken. */
const KINDS = [SFTP, BUCKET, ARRAY, FOLDER];

export function backendKindOf(location: Partial<Location>): BackendKind {
  return defined(KINDS.find((kind) => kind.fits(location)));
}
