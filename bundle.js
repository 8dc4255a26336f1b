// Runs after tsc. Node takes about a millisecond for each ES module, and a command has some 300. So each file that a
// process or a thread starts from is replaced by one that has all its modules. The rest of dist/ stays for the library.
import { readFile } from 'node:fs/promises';
import { relative } from 'node:path';
import { build } from 'esbuild';

/** All are one folder below dist/. */
const STARTS = [
  'api/copy-main',
  'cli/main',
  'cli/backup-main',
  'daemon/main',
  'dedup/worker',
  'index/writer-worker',
  'restore/worker',
  'send/worker',
];

/** Each module goes on finding files from its own place. */
const ownPlaces = {
  name: 'own places',
  setup({ onLoad }) {
    onLoad({ filter: /\.js$/, namespace: 'file' }, async ({ path }) => {
      const url = `new URL(${JSON.stringify(`../${relative('dist', path)}`)}, import.meta.url).href`;
      return { contents: (await readFile(path, 'utf8')).replaceAll('import.meta.url', url) };
    });
  },
};

/** Packages stay outside. An import of one would move to the top, and load it whether or not it is needed. */
const lazyPackages = {
  name: 'lazy packages',
  setup({ onLoad, onResolve }) {
    onResolve({ filter: /^[^.]/ }, ({ path, namespace }) =>
      namespace === 'package' ? { path, external: true } : { path, namespace: 'package' },
    );
    onLoad({ filter: /./, namespace: 'package' }, ({ path }) => ({
      contents: `module.exports = require(${JSON.stringify(path)});`,
    }));
  },
};

await build({
  entryPoints: STARTS.map((name) => `./dist/${name}.js`),
  outdir: 'dist',
  outbase: 'dist',
  allowOverwrite: true,
  bundle: true,
  platform: 'node',
  format: 'esm',
  banner: {
    js: "import { createRequire as makeRequire } from 'node:module'; const require = makeRequire(import.meta.url);",
  },
  plugins: [ownPlaces, lazyPackages],
  sourcemap: true,
  sourcesContent: false,
  logLevel: 'warning',
});
