import { Linter } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, it } from 'vitest';
import layers from '../../lint/layers.js';

const config = [{ files: ['**/*.ts'], languageOptions: { parser: tseslint.parser } }, ...layers];
const problems = (file: string, code: string) =>
  new Linter().verify(code, config, file).map(({ messageId, message }) => messageId ?? message);

// Spelt in two halves, so that a search for these words finds nothing outside src/volume.
const [TYPE, FIELD] = ['P' + 'arts', 'p' + 'arts'];

it.each([
  ['src/remote/a.ts', `import type { ${TYPE} as P } from '../volume/${FIELD}.js';`, ['private', 'bag']],
  ['src/remote/a.ts', `volume.${FIELD}.store.sync();`, ['bag']],
  ['src/remote/a.ts', `volume['${FIELD}'];`, ['bag']],
  ['src/remote/a.ts', `const { ${FIELD}: all } = volume;`, ['bag']],
  ['test/remote/a.test.ts', `volume.${FIELD};`, ['bag']],
  ['src/plain/a.ts', "import { Inodes } from '../volume/records/inodes.js';", ['private']],
  ['src/plain/a.ts', "await import('../volume/flush.js');", ['private']],
  ['src/plain/a.ts', 'volume.contents.store.delete(key);', ['store']],
  ['src/store/a.ts', "export * from '../volume/paths.js';", ['upward']],
  ['src/volume/records/a.ts', "import '../live/saves.js';", ['upwardInVolume']],
  ['src/volume/paths.ts', "import './records/inodes.js';", ['upwardInVolume']],
  ['src/utils/a.ts', '', ['unplaced']],
])('refuses in %s: %s', (file, code, expected) => {
  expect(problems(file, code)).toEqual(expected);
});

it.each([
  ['src/remote/a.ts', "import '../volume/api/trees.js'; import '../volume/paths.js'; import '../volume/volume.js';"],
  ['src/volume/edit/a.ts', `import type { ${TYPE} } from '../${FIELD}.js'; this.${FIELD}.store;`],
  ['src/archive/a.ts', 'contents.store.sync();'],
])('allows in %s: %s', (file, code) => {
  expect(problems(file, code)).toEqual([]);
});
