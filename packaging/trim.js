// Turns an installed tree with prebuilds into a package that brings all its dependencies, and has nothing to compile.
// Usage: trim.js TREE
import { execFileSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

/** varve takes only their bindings, which are among the prebuilds. */
const REPLACED = ['zstd-napi', '@ronomon/reed-solomon'];
const COMPILED_FROM = [...REPLACED, '@nxtedition/rocksdb', 'fuse-native', 'fuse-shared-library-linux'];
/** They serve to compile, or are for other systems. */
const UNUSED_PACKAGES = ['napi-macros', 'prebuildify', 'fuse-shared-library-darwin', 'fuse-shared-library-linux-arm'];
const UNUSED_FILES = {
  '@nxtedition/rocksdb': ['binding.gyp', 'binding.cc', 'deps', 'prebuilds.zip', 'prebuilds/darwin-arm64'],
  'fuse-native': ['binding.gyp', 'prebuilds', 'test'],
  'fuse-shared-library': [],
  'fuse-shared-library-linux': ['libfuse', 'example'],
};

process.chdir(process.argv[2]);
const filesBelow = (folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
const remove = (path) => rmSync(path, { recursive: true, force: true });

function editManifest(folder, edit) {
  const manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  for (const key of ['scripts', 'gypfile', 'devDependencies', 'allowScripts', 'prettier']) delete manifest[key];
  for (const name of [...REPLACED, ...UNUSED_PACKAGES]) delete manifest.dependencies?.[name];
  writeFileSync(join(folder, 'package.json'), `${JSON.stringify({ ...manifest, ...edit }, null, 2)}\n`);
}

for (const path of COMPILED_FROM.flatMap((name) => filesBelow(join('node_modules', name)))) {
  if (/^(LICENSE|COPYING|NOTICE)/.test(basename(path)))
    cpSync(path, path.replace('node_modules', 'prebuilds/licences'));
}
for (const [name, files] of Object.entries(UNUSED_FILES)) {
  editManifest(join('node_modules', name));
  for (const file of files) remove(join('node_modules', name, file));
}
editManifest('.', {
  cpu: ['x64', 'arm64'],
  files: ['CONTRIBUTING.md', 'dist', 'docs', 'mount-scripts', 'native-notes', 'prebuilds'],
  bundleDependencies: true,
});
for (const lock of ['package-lock.json', 'node_modules/.package-lock.json']) remove(lock);
execFileSync('npm', ['prune', '--silent', '--ignore-scripts', '--no-package-lock', '--no-audit', '--offline'], {
  stdio: 'inherit',
});

// The time of an install goes by the number of files. Node loads none of these.
for (const path of filesBelow('node_modules')) {
  const isOfSdk = /^node_modules\/@(aws-sdk|smithy)\/[^/]+$/.test(dirname(path));
  if (isOfSdk && ['dist-es', 'dist-types'].includes(basename(path))) remove(path);
}
