import { mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { syncFolder } from '../native/file-jobs.js';
import { unlessMissing, UserError } from '../util/errors.js';
import type { Plan, Unit } from './units.js';

const HEADER = '# Written by `varve setup`, which may write it again. Make changes with `systemctl edit`.\n# ';

function parsePlan(text: string): Plan | undefined {
  try {
    return JSON.parse(text) as Plan;
  } catch {
    return undefined;
  }
}

/** The units that `varve setup` has written. Each starts with its plan, so nothing else need be remembered. */
export class UnitFolder {
  readonly #path: string;

  constructor(path: string) {
    this.#path = path;
  }

  pathOf(name: string): string {
    return join(this.#path, name);
  }

  async list(): Promise<Unit[]> {
    const names = (await unlessMissing(readdir(this.#path))) ?? [];
    const ours = names.filter((name) => /^varve-(mount|backup)-.*\.(service|timer)$/.test(name));
    return (await Promise.all(ours.map((name) => this.#read(name)))).flatMap((unit) => unit ?? []);
  }

  /** It is whole or not there, whenever the power goes. */
  async write({ name, plan, text }: Unit): Promise<void> {
    const path = this.pathOf(name);
    if ((await unlessMissing(readFile(path))) && !(await this.#read(name)))
      throw new UserError('EXISTS', `${path} was not written by varve, or has lost its first lines`, 'move it away');
    await mkdir(this.#path, { recursive: true });
    const draft = this.pathOf(`.${name}.new`);
    await writeFile(draft, `${HEADER}${JSON.stringify(plan)}\n${text.trimEnd()}\n`, { flush: true });
    await rename(draft, path);
    await syncFolder(this.#path);
  }

  async remove(name: string): Promise<void> {
    await rm(this.pathOf(name), { force: true });
  }

  async #read(name: string): Promise<Unit | undefined> {
    const whole = await unlessMissing(readFile(this.pathOf(name), 'utf8'));
    if (!whole?.startsWith(HEADER)) return undefined;
    const [first = '', ...rest] = whole.slice(HEADER.length).split('\n');
    const plan = parsePlan(first);
    return plan && { name, plan, text: rest.join('\n').trimEnd() };
  }
}
