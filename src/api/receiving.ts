import { DaemonGoneError } from '../control/client.js';
import type { DirectReport, ReceptionRequest } from '../control/protocol.js';
import { noteFailure, STOPPED } from '../health/failed-backups.js';
import { readMountTable } from '../os/mount-table.js';
import type { OwnPlaces } from '../send/folder-source.js';
import type { Reception } from '../send/receiver.js';
import { ignore } from '../util/async.js';
import { UserError } from '../util/errors.js';
import { MAX_NAME_BYTES, nameFromText } from '../util/raw-name.js';
import type { CallOptions } from './options.js';
import type { Target } from './target.js';
import { withSnapshotMaker } from './without-daemon.js';

type Use<T> = (reception: Reception<DirectReport>) => Promise<T>;

export function checkedDatasetName(given: string): string {
  const name = given.replace(/(?<=[^/])\/+$/, '');
  if (/^\.{0,2}$|[/\0]/.test(name) || nameFromText(name).length > MAX_NAME_BYTES)
    throw new UserError('INVALID', `"${given}" cannot be the name of a dataset`, 'give a plain folder name');
  return name;
}

export async function ownPlacesOf({ path }: Target): Promise<OwnPlaces> {
  const { readLocation } = await import('../repository/location.js');
  const { joinDevice } = await import('../tar/header.js');
  const mounts = (await readMountTable()).filter(({ isVarve }) => isVarve);
  return {
    folders: [path, ...((await readLocation(path).catch(ignore))?.disks ?? [])],
    mounts: mounts.map(({ mountPoint, device, source }) => {
      const [major = 0, minor = 0] = device.split(':').map(Number);
      return { mountPoint, device: joinDevice(major, minor), isOwn: source === path };
    }),
  };
}

async function using<T>(reception: Reception<DirectReport>, use: Use<T>): Promise<T> {
  try {
    return await use(reception);
  } finally {
    await reception.close();
  }
}

/** Gives `use` a reception: in the daemon if there is one, and otherwise in this process. */
export async function withReception<T>(
  target: Target,
  request: ReceptionRequest,
  { signal, onWait }: CallOptions & { onWait?: ((pid: number) => void) | undefined },
  use: Use<T>,
): Promise<T> {
  const daemon = await target.daemon();
  const remote = await daemon?.receive(request, { signal, onProgress: onWait }).catch((error: unknown) => {
    if (!(error instanceof DaemonGoneError)) throw error;
  });
  if (remote) return using(remote, use);
  return withSnapshotMaker(target, signal, async (maker, parts) => {
    const [{ NO_OUTSIDE_CACHE }, { Receptions }] = await Promise.all([
      import('../live/outside-cache.js'),
      import('../daemon/receptions.js'),
    ]);
    try {
      return await using(await new Receptions(parts, maker).open(request, NO_OUTSIDE_CACHE, ignore), use);
    } catch (error) {
      // After an abort, nobody opens the repository again to note it.
      if (signal?.aborted && request.run) noteFailure(parts, nameFromText(request.dataset), STOPPED);
      throw error;
    }
  });
}
