import { hash } from 'node:crypto';
import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';

/** The model: the machine's own file system. VfsFolder has the same operations. */
export class RealFolder {
  #root;

  static async create(root) {
    process.umask(0o022);
    await fs.mkdir(root);
    const folder = new RealFolder();
    folder.#root = root;
    return folder;
  }

  mkdir = (path) => fs.mkdir(this.#at(path));
  rmdir = (path) => fs.rmdir(this.#at(path));
  unlink = (path) => fs.unlink(this.#at(path));
  rename = (from, to) => fs.rename(this.#at(from), this.#at(to));
  link = (from, to) => fs.link(this.#at(from), this.#at(to));
  chmod = (path, mode) => fs.chmod(this.#at(path), mode);
  symlink = (path) => fs.symlink('nowhere', this.#at(path));
  truncate = (path, size) => fs.truncate(this.#at(path), size);
  remove = () => fs.rm(this.#root, { recursive: true });

  async write(path, offset, bytes) {
    const file = await fs.open(this.#at(path), constants.O_CREAT | constants.O_WRONLY, 0o644);
    await file.write(bytes, 0, bytes.length, offset);
    await file.close();
  }

  async punch(path, offset, length) {
    const { length: size } = await fs.readFile(this.#at(path));
    await this.write(path, offset, Buffer.alloc(Math.max(0, Math.min(length, size - offset))));
  }

  async copy(from, fromOffset, to, toOffset, length) {
    await this.write(to, toOffset, (await fs.readFile(this.#at(from))).subarray(fromOffset, fromOffset + length));
  }

  async describe() {
    const entries = {};
    for (const name of await fs.readdir(this.#root, { recursive: true })) {
      const info = await fs.lstat(this.#at(name));
      entries[name] = { mode: info.mode };
      if (info.isFile())
        Object.assign(entries[name], { nlink: info.nlink, sha256: hash('sha256', await fs.readFile(this.#at(name))) });
    }
    return entries;
  }

  #at(path) {
    return join(this.#root, path);
  }
}
