import type { Patience } from '../../store/patience.js';
import type { SftpStore } from '../../store/sftp/sftp-store.js';
import { defined } from '../../util/errors.js';
import type { BackendKind, BackendPlace } from './backend.js';
import { DISTANT, distantBackend, patienceFor, probeStore } from './distant.js';

async function storeAt({ location }: BackendPlace, patience: Patience): Promise<SftpStore> {
  return new (await import('../../store/sftp/sftp-store.js')).SftpStore(defined(location.store), patience);
}

/** A folder on a server that is reached with ssh. */
export const SFTP: BackendKind = {
  ...DISTANT,
  fits: ({ store }) => store?.startsWith('sftp:') ?? false,
  async format(place) {
    const store = await storeAt(place, patienceFor(place));
    try {
      await store.makeRoot();
      return await probeStore(store, place);
    } finally {
      store.close();
    }
  },
  async open(place) {
    const patience = patienceFor(place);
    const store = await storeAt(place, patience);
    return {
      ...distantBackend(place, store, patience),
      startWriting: () => store.discardUnfinished(),
      close: () => Promise.resolve(store.close()),
    };
  },
};
