import { DamageError, defined } from '../util/errors.js';
import { joinNames, nameToText, type RawName } from '../util/raw-name.js';
import type { BackupParts } from './parts.js';
import type { OnDamage, SourceEntry, SourceFile, SourceFolder, TreeSource } from './tree-source.js';

export type FillParts = Pick<BackupParts, 'absorber' | 'checkpointer' | 'gate' | 'log' | 'tree'>;

/** Waits until the live folders can take more. Throws if what they have cannot be saved. */
export async function makeRoom({ checkpointer, gate }: Pick<FillParts, 'checkpointer' | 'gate'>): Promise<void> {
  await gate.backPressure();
  if (checkpointer.failure) throw checkpointer.failure;
}

class Filling {
  isWhole = true;

  readonly #parts: FillParts;
  readonly #inoByLinkId = new Map<number, number>();

  constructor(parts: FillParts) {
    this.#parts = parts;
  }

  async folder(directory: number, source: SourceFolder, path: RawName): Promise<void> {
    const skip: OnDamage = (damage) => this.#noteGap(`${nameToText(path)} lacks some entries: ${damage.message}`);
    for await (const entries of source.entries(skip)) {
      for (const entry of entries) await this.#add(directory, entry, joinNames(path, entry.name));
      await makeRoom(this.#parts);
    }
  }

  async #add(directory: number, { name, metadata, linkId, body }: SourceEntry, path: RawName): Promise<void> {
    const { tree } = this.#parts;
    const linked = linkId === undefined ? undefined : this.#inoByLinkId.get(linkId);
    if (linked !== undefined) return tree.link(tree.inode(directory), name, tree.inode(linked));

    const inode = tree.create(tree.inode(directory), name, metadata);
    if (body.type === 'directory') return this.folder(inode.ino, body, path);
    if (body.type === 'symlink') inode.target = body.target;
    if (body.type === 'special') inode.rdev = body.rdev;
    try {
      if (body.type === 'file') await this.#file(inode.ino, body);
      if (linkId !== undefined) this.#inoByLinkId.set(linkId, inode.ino);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      // A missing file is copied again by the next backup. A short one might pass for whole.
      tree.unlink(tree.inode(directory), name, tree.inode(inode.ino));
      this.#noteGap(`lacks ${nameToText(path)}: ${error.message}`);
    }
  }

  #noteGap(what: string): void {
    this.isWhole = false;
    this.#parts.log.problem(`the live folder ${what}`);
  }

  async #file(ino: number, source: SourceFile): Promise<void> {
    const { absorber, tree } = this.#parts;
    let hasBytes = false;
    for await (const parts of source.contents()) {
      const file = tree.inode(ino);
      const content = defined(file.content);
      for (const part of parts) {
        if (Buffer.isBuffer(part)) absorber.write(file, content.size, part);
        else content.writePiece(content.size, part);
      }
      tree.markChanged(file);
      if ((hasBytes ||= parts.some((part) => Buffer.isBuffer(part)))) await makeRoom(this.#parts);
    }
    if (hasBytes) absorber.afterClose(tree.inode(ino));
  }
}

/** Puts a source's entries into a live folder that has none of their names. False if damage has left some out, as logged. */
export async function fillFolder(
  parts: FillParts,
  directory: number,
  source: TreeSource,
  path: RawName,
): Promise<boolean> {
  const filling = new Filling(parts);
  await filling.folder(directory, source.top, path);
  return filling.isWhole;
}
