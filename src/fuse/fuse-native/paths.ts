import { andThen, type Eventually } from '../../util/async.js';
import { PosixError } from '../../util/errors.js';
import type { RawName } from '../../util/raw-name.js';
import { ROOT_NODE, type NodeId, type Place } from '../../vfs/types.js';
import type { Vfs } from '../../vfs/vfs.js';

function keyOf({ directory, name }: Place): string {
  return `${directory}/${name}`;
}

/**
 * Turns libfuse's paths into nodes. libfuse keeps an open file reachable by renaming it to `.fuse_hidden…` instead
 * of removing it. Those names exist only here, so that no listing and no snapshot shows them.
 */
export class Paths {
  readonly #vfs: Vfs;
  readonly #hidden = new Map<string, NodeId>();

  constructor(vfs: Vfs) {
    this.#vfs = vfs;
  }

  node(path: string): Eventually<NodeId> {
    return path === '/' ? ROOT_NODE : andThen(this.place(path), (place) => this.nodeAt(place));
  }

  place(path: string): Eventually<Place> {
    const slash = path.lastIndexOf('/');
    const name = path.slice(slash + 1) as RawName;
    return andThen(this.node(path.slice(0, slash) || '/'), (directory) => ({ directory, name }));
  }

  nodeAt(place: Place): Eventually<NodeId> {
    const hidden = this.#hidden.size > 0 ? this.#hidden.get(keyOf(place)) : undefined;
    return (
      hidden ??
      andThen(this.#vfs.lookup(place.directory, place.name), (found) => {
        if (found === undefined) throw new PosixError('ENOENT');
        return found.node;
      })
    );
  }

  hide(place: Place, node: NodeId): void {
    this.#hidden.set(keyOf(place), node);
  }

  /** Returns whether the name was a hidden one. */
  unhide(place: Place): boolean {
    return this.#hidden.delete(keyOf(place));
  }

  /** For a file whose hidden name libfuse will never remove, because its folder is gone. */
  unhideNode(node: NodeId): void {
    for (const [key, hidden] of this.#hidden) {
      if (hidden === node) this.#hidden.delete(key);
    }
  }
}
