import { StoreWrapper } from './store-wrapper.js';

/** For a server that cannot refuse a name that is taken. It looks first, which is enough for a single writer. */
export class UnconditionalStore extends StoreWrapper {
  override async create(name: string, parts: readonly Buffer[]): Promise<boolean> {
    if (await this.inner.has(name)) return false;
    await this.inner.replace(name, parts);
    return true;
  }
}
