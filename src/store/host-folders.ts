import { namesIn, type ObjectStore } from './object-store.js';

const HOSTS_FOLDER = 'hosts';

/** Where a host of a shared store keeps its own objects. */
export function hostFolder(host: string): string {
  return `${HOSTS_FOLDER}/${host}/`;
}

/** Any host but `own` that has written to the store. */
export async function findOtherHost(store: ObjectStore, own: string): Promise<string | undefined> {
  return (await namesIn(store, HOSTS_FOLDER)).map((name) => name.split('/')[0]).find((host) => host !== own);
}
