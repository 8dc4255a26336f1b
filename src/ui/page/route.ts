import { useEffect, useState } from 'preact/hooks';
import { decodeParams, encodeParams } from '../params.js';

export type View = 'changes' | 'dataset' | 'deleted' | 'file' | 'folder' | 'room' | 'search';

/** All that decides what is shown. It is in the address, so Back and bookmarks work. Without a view it is the status. */
export type Route = { readonly view?: View } & {
  readonly [Name in 'dataset' | 'filter' | 'from' | 'offset' | 'path' | 'query' | 'snapshot']?: string | undefined;
};

export function hrefOf(route: Route): string {
  return `#${encodeParams(route)}`;
}

/** With `replaces`, Back skips the page that is left. */
export function goTo(route: Route, replaces = false): void {
  location[replaces ? 'replace' : 'assign'](hrefOf(route));
}

export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener('hashchange', follow);
    follow();
    return () => removeEventListener('hashchange', follow);
  }, []);
  return decodeParams(hash.slice(1));
}

export function joinPath(folder: string | undefined, name: string): string {
  return folder ? `${folder}/${name}` : name;
}

/** Where an entry of a snapshot is shown. */
export function routeTo({ dataset, snapshot, path }: Route, type: string): Route {
  return { view: type === 'directory' ? 'folder' : 'file', dataset, snapshot, path };
}
