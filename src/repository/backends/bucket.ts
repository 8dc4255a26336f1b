import { defined } from '../../util/errors.js';
import { PLAIN_BACKEND, type Backend, type BackendKind, type BackendPlace } from './backend.js';
import { DISTANT, distantBackend, patienceFor, probeStore } from './distant.js';

async function openBucket(place: BackendPlace): Promise<Backend> {
  const { location } = place;
  const [{ BucketLink }, { BucketLocks }, { PastStore }, { S3Store }, { chooseServer }] = await Promise.all([
    import('../../store/s3/bucket-link.js'),
    import('../../store/s3/bucket-locks.js'),
    import('../../store/s3/past-store.js'),
    import('../../store/s3/s3-store.js'),
    import('../../store/s3/s3-server.js'),
  ]);
  const server = await chooseServer(location);
  const patience = patienceFor(place);
  const link = new BucketLink(defined(location.store), server, patience);
  const own = { notes: () => Promise.resolve(server), close: () => Promise.resolve(link.close()) };
  if (location.asOf === undefined)
    return { ...distantBackend(place, new S3Store(link), patience), ...own, locks: new BucketLocks(link) };
  try {
    const store = await PastStore.open(link, location.asOf);
    return { ...PLAIN_BACKEND, ...own, store, giveUp: () => patience.giveUp(), startWriting: store.refuse };
  } catch (error) {
    link.close();
    throw error;
  }
}

/** A prefix in S3, or on a server that speaks its protocol. */
export const BUCKET: BackendKind = {
  ...DISTANT,
  fits: ({ store }) => store !== undefined,
  async format(place) {
    const backend = await openBucket(place);
    return probeStore(backend.store, place).finally(() => backend.close());
  },
  open: openBucket,
};
