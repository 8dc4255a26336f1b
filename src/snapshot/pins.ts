import { MARKER, namesIn, type ObjectStore } from '../store/object-store.js';

const PIN_FOLDER = 'pins';

function objectOf(pin: string): string {
  return `${PIN_FOLDER}/${pin}`;
}

/** Which snapshots are pinned. A pin is a marker in the store, with the same name as the snapshot's record. */
export class Pins {
  readonly #store: ObjectStore;
  readonly #onChange: (object: string, bytes?: Buffer) => void;
  #pins = new Set<string>();

  /** `onChange` gets no bytes for a pin that has gone. */
  constructor(store: ObjectStore, onChange: (object: string, bytes?: Buffer) => void) {
    this.#store = store;
    this.#onChange = onChange;
  }

  has(pin: string): boolean {
    return this.#pins.has(pin);
  }

  /** By name, with the means to write each again. */
  objects(): [object: string, encode: () => Buffer][] {
    return [...this.#pins].map((pin) => [objectOf(pin), () => Buffer.concat(MARKER)]);
  }

  /** Takes up a pin that the store should have. */
  adopt(pin: string): void {
    this.#pins.add(pin);
  }

  async set(pin: string, isPinned: boolean): Promise<void> {
    await (isPinned ? this.#store.create(objectOf(pin), MARKER) : this.#store.remove([objectOf(pin)]));
    if (isPinned) this.#pins.add(pin);
    else this.#pins.delete(pin);
    this.#onChange(objectOf(pin), isPinned ? MARKER[0] : undefined);
  }

  /** A pin that has left the store stays, unless another host may have removed it. */
  async load(hasOtherHosts: () => Promise<boolean>): Promise<void> {
    const pins = new Set(await namesIn(this.#store, PIN_FOLDER));
    for (const pin of this.#pins) {
      if (pins.has(pin)) continue;
      if (await hasOtherHosts()) this.#onChange(objectOf(pin));
      else pins.add(pin);
    }
    this.#pins = pins;
  }
}
