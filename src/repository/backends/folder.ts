import { CONFIG_OBJECTS } from '../../config/config-file.js';
import { FolderStore } from '../../store/folder-store.js';
import { presenceOf, TAKEN_AS_PRESENT } from '../../store/presence.js';
import { pathsOf } from '../location.js';
import { HARD_DISK_SEEK_MS, PLAIN_BACKEND, type BackendKind } from './backend.js';

/** `REPO/store`. */
export const FOLDER: BackendKind = {
  isDistant: false,
  isShared: false,
  takesRepairData: true,
  features: [],
  seekMs: HARD_DISK_SEEK_MS,
  fits: () => true,
  format: ({ repository }) => new FolderStore(pathsOf(repository).store).makeRoot().then(() => []),
  open({ repository, files }) {
    const folder = pathsOf(repository).store;
    let assertPresent = TAKEN_AS_PRESENT;
    const store = new FolderStore(folder, files, () => assertPresent());
    return Promise.resolve({
      ...PLAIN_BACKEND,
      store,
      folders: () => [folder],
      expect: (id) =>
        (assertPresent = presenceOf(new FolderStore(folder, files), { place: folder, names: CONFIG_OBJECTS, id })),
      startWriting: () => store.discardUnfinished(),
    });
  },
};
