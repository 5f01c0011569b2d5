/** Rules of our own, because `no-restricted-imports` neither resolves paths nor sees `import()`. */
import { dirname, relative, resolve, sep } from 'node:path';

/** The folders of src/, lowest first. Each may import only from earlier rows. */
const LAYERS = [
  ['errors'],
  ['os', 'async'],
  ['delta'],
  ['store'],
  ['archive'],
  ['volume'],
  ['fuse', 'search'],
  ['remote'],
  ['replay'],
  ['plain'],
  ['copy'],
  ['daemon'],
  ['cli', 'library'],
  ['index'],
];

/** The same for src/volume. Its other files come before all of these, and import none of them. */
const VOLUME_LAYERS = ['records', 'history', 'live', 'parts', 'flush', 'edit', 'check', 'retention', 'api', 'volume'];
/** Of those, what the layers above the volume may import. */
const VOLUME_FRONT = ['api', 'volume'];

const SOURCE = resolve(import.meta.dirname, '../src');

/** The folder of src/ that a file is in, and the folder or file within that. */
const placeOf = (file) =>
  relative(SOURCE, file)
    .replace(/\.[jt]s$/, '')
    .split(sep);
const rowOf = (layer) => LAYERS.findIndex((row) => row.includes(layer));

function problemOf([layer, inner], [targetLayer, targetInner]) {
  if (layer === 'volume' && targetLayer === 'volume')
    return VOLUME_LAYERS.indexOf(targetInner) > VOLUME_LAYERS.indexOf(inner) ? 'upwardInVolume' : undefined;
  if (layer === targetLayer) return undefined;
  if (rowOf(targetLayer) < 0 || rowOf(targetLayer) >= rowOf(layer)) return 'upward';
  const isPrivate = VOLUME_LAYERS.includes(targetInner) && !VOLUME_FRONT.includes(targetInner);
  return targetLayer === 'volume' && isPrivate ? 'private' : undefined;
}

const layers = {
  meta: {
    type: 'problem',
    messages: {
      unplaced: 'src/{{layer}} has no row in LAYERS, in lint/layers.js.',
      upward: 'src/{{layer}} may import only from the layers below it, and {{target}} is not in one of them.',
      upwardInVolume: `{{target}} comes later in the order of src/volume: ${VOLUME_LAYERS.join(', ')}.`,
      private: '{{target}} is private to src/volume. Use an interface or a type from src/volume/api.',
    },
  },
  create(context) {
    const place = placeOf(context.filename);
    const [layer] = place;
    if (rowOf(layer) < 0)
      return { Program: (node) => context.report({ node, messageId: 'unplaced', data: { layer } }) };
    const check = (node) => {
      const specifier = (node.source ?? node.argument?.literal)?.value;
      if (typeof specifier !== 'string' || !specifier.startsWith('.')) return;
      const target = placeOf(resolve(dirname(context.filename), specifier));
      const messageId = problemOf(place, target);
      if (messageId) context.report({ node, messageId, data: { layer, target: target.join('/') } });
    };
    return { 'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration, TSImportType': check };
  },
};

const named = (name) => `:matches([name='${name}'], [value='${name}'])`;

/** Refuses the ways around the volume's interfaces that need no import. */
const privateVolume = {
  meta: {
    type: 'problem',
    messages: {
      bag: "The volume's pieces are private to src/volume. Use src/volume/api, or test/support/internals.ts in a test.",
      store: "Above the volume, use the volume's `records` or `store`, and not the store behind `contents`.",
    },
  },
  create(context) {
    const [layer] = placeOf(context.filename);
    if (layer === 'volume') return {};
    const report = (messageId) => (node) => context.report({ node, messageId });
    const isAbove = rowOf(layer) > rowOf('volume');
    return {
      'Identifier[name=/^[P]arts$/]': report('bag'),
      [`MemberExpression > ${named('parts')}.property`]: report('bag'),
      [`ObjectPattern > Property > ${named('parts')}.key`]: report('bag'),
      ...(isAbove && {
        "MemberExpression[property.name='store']:matches([object.name='contents'], [object.property.name='contents'])":
          report('store'),
      }),
    };
  },
};

export default [
  {
    plugins: { yore: { rules: { layers, 'private-volume': privateVolume } } },
    rules: { 'yore/private-volume': 'error' },
  },
  { files: ['src/**/*.ts'], rules: { 'yore/layers': 'error' } },
];
