import { dirname, relative, resolve, sep } from 'node:path';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';
import osAndDisk from './lint/os-and-disk.js';

/** The parts of src/, lowest first. Each may import only from earlier rows. */
const LAYERS = [
  ['errors'],
  ['os', 'async'],
  ['delta'],
  ['store'],
  ['archive'],
  ['volume'],
  ['fuse'],
  ['remote'],
  ['replay'],
  ['plain'],
  ['copy'],
  ['daemon'],
  ['cli', 'library'],
  ['index'],
];

const SOURCE = resolve(import.meta.dirname, 'src');

const partOf = (file) =>
  relative(SOURCE, file)
    .split(sep)[0]
    .replace(/\.[jt]s$/, '');
const rowOf = (part) => LAYERS.findIndex((row) => row.includes(part));

/** A rule of our own, because `no-restricted-imports` neither resolves paths nor sees `import()`. */
const layers = {
  meta: {
    type: 'problem',
    messages: {
      unplaced: 'src/{{part}} has no row in LAYERS, in eslint.config.js.',
      upward: 'src/{{part}} may import only from the layers below it, and {{target}} is not one of them.',
    },
  },
  create(context) {
    const part = partOf(context.filename);
    if (rowOf(part) < 0) return { Program: (node) => context.report({ node, messageId: 'unplaced', data: { part } }) };
    const check = (node) => {
      const specifier = (node.source ?? node.argument?.literal)?.value;
      if (typeof specifier !== 'string' || !specifier.startsWith('.')) return;
      const target = partOf(resolve(dirname(context.filename), specifier));
      if (target === part || (rowOf(target) >= 0 && rowOf(target) < rowOf(part))) return;
      context.report({ node, messageId: 'upward', data: { part, target } });
    };
    return { 'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration, TSImportType': check };
  },
};

export default defineConfig(
  { ignores: ['dist/', 'build/'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  osAndDisk,
  {
    languageOptions: { globals: { Buffer: 'readonly', console: 'readonly', process: 'readonly', URL: 'readonly' } },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/no-explicit-any': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    },
  },
  { files: ['src/**/*.ts'], plugins: { yore: { rules: { layers } } }, rules: { 'yore/layers': 'error' } },
);
