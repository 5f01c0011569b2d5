/** `npm run lint` uses this to refuse import cycles in src/. The order of the layers is in eslint.config.js. */
export default {
  forbidden: [
    {
      name: 'no-cycles',
      comment: 'No file in a cycle can be read first. Move what the files share, often a type, to a file of its own.',
      severity: 'error',
      from: {},
      to: { circular: true },
    },
  ],
  options: {
    includeOnly: '^src/',
    // Counts `import type` too.
    tsPreCompilationDeps: true,
  },
};
