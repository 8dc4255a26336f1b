import { containerIdOf } from '../container/container-id.js';
import { splitContainer } from '../container/container.js';
import { RULES_OBJECT } from '../gc/retention/stored-rules.js';
import { RECORD_FOLDERS } from '../snapshot/catalog.js';
import { BLOCK_BYTES } from '../store/encrypted-store.js';
import { CONTAINER_FOLDER } from '../store/object-store.js';
import type { Coverage } from '../store/repair/mending-store.js';
import { KIB } from '../util/bytes.js';
import { decodeCheckedJson, hasChecksum } from '../util/checksum.js';
import { unlessDamaged } from '../util/errors.js';

const SECTOR_BYTES = 4 * KIB;

function isSound(name: string, bytes: Buffer): boolean {
  const id = containerIdOf(name);
  if (id === undefined) return unlessDamaged(() => decodeCheckedJson(bytes)) !== undefined;
  const { frames, layout } = splitContainer(id, bytes);
  return layout !== undefined && frames.every((frame) => hasChecksum(frame, id));
}

/** The configuration has a copy instead. All other objects are only names, or can be done without. */
export function repairCoverage(isEncrypted: boolean): Coverage {
  return {
    folders: [CONTAINER_FOLDER, ...RECORD_FOLDERS],
    objects: [RULES_OBJECT],
    blockBytes: isEncrypted ? BLOCK_BYTES : SECTOR_BYTES,
    isSound,
  };
}
