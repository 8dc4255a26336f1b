import { pinning } from './pin.js';

export const unpinCommand = pinning('unpin', 'let pinned snapshots be forgotten again');
