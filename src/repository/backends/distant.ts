import { CONFIG_OBJECTS } from '../../config/config-file.js';
import type { Feature } from '../../config/config.js';
import { MARKER, type ObjectStore } from '../../store/object-store.js';
import { Patience } from '../../store/patience.js';
import type { Landmarks } from '../../store/presence.js';
import { durationMsOf } from '../../util/duration.js';
import { codeOf, defined, UserError } from '../../util/errors.js';
import { PLAIN_BACKEND, type Backend, type BackendKind, type BackendPlace } from './backend.js';

/** At `init` and `attach`, a server that does not answer is more likely a typing error. */
const STORE_WAIT_MS = { usual: 10 * 60_000, firstContact: 0 };
const PROBE_OBJECT = 'probe';

/** What all stores on a server have in common. */
export const DISTANT: Omit<BackendKind, 'fits' | 'format' | 'open'> = {
  isDistant: true,
  isShared: true,
  takesRepairData: false,
  features: ['hosts'],
  seekMs: 30,
};

function storeWaitMs(): number | undefined {
  const { VARVE_STORE_WAIT: text } = process.env;
  if (!text) return undefined;
  const waitMs = durationMsOf(text);
  if (waitMs === undefined)
    throw new UserError('INVALID', `VARVE_STORE_WAIT is "${text}"`, 'give a time, such as 30s or 2h');
  return waitMs;
}

export function patienceFor({ location, log }: BackendPlace): Patience {
  return new Patience(storeWaitMs() ?? (location.id ? STORE_WAIT_MS.usual : STORE_WAIT_MS.firstContact), log);
}

export function distantBackend(
  { location }: BackendPlace,
  store: ObjectStore & { expect(landmarks: Landmarks): void },
  patience: Patience,
): Backend {
  const expect = (id: string): void => store.expect({ place: defined(location.store), names: CONFIG_OBJECTS, id });
  if (location.id) expect(location.id);
  return { ...PLAIN_BACKEND, store, expect, outage: () => patience.notice, giveUp: () => patience.giveUp() };
}

async function refusesTakenNames(store: ObjectStore): Promise<boolean> {
  try {
    return !(await store.create(PROBE_OBJECT, MARKER));
  } catch (error) {
    if (codeOf(error) !== 'UNSUPPORTED') throw error;
    return false;
  }
}

/** Tries out the place of a new store. Returns the features that its repository needs. */
export async function probeStore(store: ObjectStore, { location, log }: BackendPlace): Promise<Feature[]> {
  for await (const { name } of store.list('')) {
    // An earlier try may have left it.
    if (name === PROBE_OBJECT) continue;
    throw new UserError(
      'EXISTS',
      `${location.store} is not empty, as it has ${name}`,
      'choose another prefix, or join it with `varve attach`',
    );
  }
  await store.replace(PROBE_OBJECT, MARKER);
  // The second write shows that the server lets an object be replaced.
  const servesMany = await store
    .replace(PROBE_OBJECT, MARKER)
    .then(() => refusesTakenNames(store))
    .finally(() => store.remove([PROBE_OBJECT]));
  if (servesMany) return [];
  log.problem(`the server of ${location.store} has no conditional writes, so only one host at a time may write to it`);
  return ['one-writer'];
}
