// Gathers the installed fuse-native's source and its libfuse in build/, and applies the repair.
// native-notes/fuse-native.md gives the reason for each edit.
import { copyFileSync, cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageFolder } from '../package-folder.js';

const EDITS = [
  [/^#include <pthread\.h>$/gm, '$&\n#include "repair.h"'],
  [/napi_ref self;/g, 'char request[KEPT_REQUEST_BYTES]; $&'],
  [/l->op = op_##name;/g, '$& keep_request(l->request);'],
  [/populate_stat(?=\(\w+, )/g, 'if (res == 0) fill_stat'],
];

const fuseNative = join(packageFolder('fuse-native', import.meta.url), 'fuse-native.c');
const libraries = join(packageFolder('fuse-shared-library', fuseNative), 'index.js');
const libfuse = join(packageFolder('fuse-shared-library-linux', libraries), 'libfuse');

let source = readFileSync(fuseNative, 'utf8');
for (const [pattern, replacement] of EDITS) {
  if (source.search(pattern) < 0) throw new Error(`${fuseNative} has changed: ${pattern} is not in it`);
  source = source.replace(pattern, replacement);
}

mkdirSync('build', { recursive: true });
writeFileSync('build/patched.c', source);
cpSync(join(libfuse, 'include'), 'build', { recursive: true });
copyFileSync(join(libfuse, 'lib/libfuse.so'), 'build/libfuse.so.2');
copyFileSync(join(packageFolder('napi-macros', fuseNative), 'napi-macros.h'), 'build/napi-macros.h');
