import type { Command } from 'commander';
import type { SelectionOptions } from '../api/index.js';

export interface SelectionFlags {
  readonly exclude?: string[];
  readonly excludeFile?: string[];
  readonly excludeCaches?: boolean;
  readonly oneFileSystem?: boolean;
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function withSelectionFlags(command: Command): Command {
  return command
    .option('--exclude <pattern>', "leave out what matches, in gitignore's syntax; may be repeated", collect)
    .option('--exclude-file <file>', 'read such patterns from a file; may be repeated', collect)
    .option('--exclude-caches', 'leave out what is in a folder with a CACHEDIR.TAG')
    .option('--one-file-system', 'leave out what is mounted inside the source');
}

export function selectionOf({ exclude, excludeFile, excludeCaches, oneFileSystem }: SelectionFlags): SelectionOptions {
  return { exclude, excludeFiles: excludeFile, excludeCaches, oneFileSystem };
}
