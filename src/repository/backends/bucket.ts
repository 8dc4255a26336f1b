import { CONFIG_OBJECTS } from '../../config/config-file.js';
import { MARKER, type ObjectStore } from '../../store/object-store.js';
import { Patience } from '../../store/patience.js';
import { durationMsOf } from '../../util/duration.js';
import { defined, UserError } from '../../util/errors.js';
import { PLAIN_BACKEND, type Backend, type BackendKind, type BackendPlace } from './backend.js';

/** At `init` and `attach`, a server that does not answer is more likely a typing error. */
const STORE_WAIT_MS = { usual: 10 * 60_000, firstContact: 0 };
const PROBE_OBJECT = 'probe';

function storeWaitMs(): number | undefined {
  const { VARVE_STORE_WAIT: text } = process.env;
  if (!text) return undefined;
  const waitMs = durationMsOf(text);
  if (waitMs === undefined)
    throw new UserError('INVALID', `VARVE_STORE_WAIT is "${text}"`, 'give a time, such as 30s or 2h');
  return waitMs;
}

async function openBucket({ location, log }: BackendPlace): Promise<Backend> {
  const url = defined(location.store);
  const { S3Store } = await import('../../store/s3-store.js');
  const server = await (await import('../../store/s3-server.js')).chooseServer(location);
  const patience = new Patience(storeWaitMs() ?? (location.id ? STORE_WAIT_MS.usual : STORE_WAIT_MS.firstContact), log);
  const store = new S3Store(url, server, patience);
  const expect = (id: string): void => store.expect({ place: url, names: CONFIG_OBJECTS, id });
  if (location.id) expect(location.id);
  return {
    ...PLAIN_BACKEND,
    store,
    expect,
    outage: () => patience.notice,
    giveUp: () => patience.giveUp(),
    notes: () => Promise.resolve(server),
    close: () => Promise.resolve(store.close()),
  };
}

/** Leases and series rest on the conditional PUT, and some servers ignore its condition. */
async function assertUsableBucket(store: ObjectStore, url: string): Promise<void> {
  for await (const { name } of store.list('')) {
    throw new UserError(
      'EXISTS',
      `${url} is not empty, as it has ${name}`,
      'choose another prefix, or join it with `varve attach`',
    );
  }
  await store.create(PROBE_OBJECT, MARKER);
  const isOverwritten = await store.create(PROBE_OBJECT, MARKER);
  await store.remove([PROBE_OBJECT]);
  if (isOverwritten)
    throw new UserError('FAILED', `the server of ${url} ignores If-None-Match`, 'use one that has conditional writes');
}

/** A prefix in S3, or on a server that speaks its protocol. */
export const BUCKET: BackendKind = {
  isDistant: true,
  isShared: true,
  features: ['hosts'],
  seekMs: 30,
  fits: ({ store }) => store !== undefined,
  async format(place) {
    const backend = await openBucket(place);
    await assertUsableBucket(backend.store, defined(place.location.store)).finally(() => backend.close());
  },
  open: openBucket,
};
