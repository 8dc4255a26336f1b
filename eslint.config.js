import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Top to bottom. A folder may import only from rows below its own. */
const LAYERS = [
  ['cli'],
  ['daemon'],
  ['fuse', 'outcome'],
  ['vfs'],
  ['repository'],
  ['live', 'restore'],
  ['ingest', 'rewrite', 'read', 'reclaim'],
  ['snapshot', 'index', 'sharing'],
  ['container'],
  ['store'],
  ['os'],
  ['native'],
  ['support'],
];

function layerRules(folder, row) {
  const banned = LAYERS.slice(0, row + 1)
    .flat()
    .filter((other) => other !== folder);
  const patterns = [];
  if (banned.length > 0) {
    patterns.push({ regex: `^(\\.\\./)+(${banned.join('|')})/`, message: 'Imports point down the layers.' });
  }
  if (folder !== 'index') {
    patterns.push({ group: ['@nxtedition/rocksdb'], message: 'Only src/index touches RocksDB.' });
  }
  return { files: [`src/${folder}/**/*.ts`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['dist', '**/build'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      eqeqeq: 'error',
    },
  },
  LAYERS.flatMap((folders, row) => folders.map((folder) => layerRules(folder, row))),
);
