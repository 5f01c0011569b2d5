/** Keeps libc and /proc behind src/os/, and the store's writes behind `Disk`. */

/** The functions of `node:fs` that change a file system, without their `Sync`. */
const WRITES =
  '/^(appendFile|[fl]?chmod|[fl]?chown|copyFile|cp|createWriteStream|fdatasync|fsync|f?truncate|[fl]?utimes|link|mkdir|mkdtemp|rename|rm|rmdir|symlink|unlink|write|writeFile|writev)(Sync)?$/';
const OPEN = ':matches([callee.property.name=/^open(Sync)?$/], [callee.name=/^open(Sync)?$/])';
const IS_FS = ':matches([callee.object.name="fs"], [callee.object.object.name="fs"])';
const FS_IMPORT = 'ImportDeclaration[source.value=/^(node:)?fs(\\u002Fpromises)?$/]';

/**
 * A rule that refuses the nodes that match any of `selectors`. These are rules of their own, because a second use of
 * `no-restricted-syntax` on the same file would silently replace the first.
 */
function refusing(selectors, message) {
  return {
    meta: { type: 'problem', messages: { refused: message } },
    create: (context) => ({ [selectors.join(', ')]: (node) => context.report({ node, messageId: 'refused' }) }),
  };
}

const rules = {
  'one-libc': refusing(['Literal[value="koffi"]'], 'Only src/os/libc.ts imports koffi. Declare the call in src/os/.'),
  'one-proc': refusing(
    ['Literal[value=/^\\u002Fproc\\u002F/]', 'TemplateElement[value.raw=/^\\u002Fproc\\u002F/]'],
    'Only src/os/ reads /proc. See processes.ts, own-process.ts and mount-table.ts there.',
  ),
  'writes-through-disk': refusing(
    [
      `MemberExpression:matches([object.name="fs"], [object.object.name="fs"])[property.name=${WRITES}]`,
      `${FS_IMPORT} > ImportSpecifier:matches([imported.name=${WRITES}], [imported.name=/^(open(Sync)?|promises)$/])`,
      `${FS_IMPORT} > :matches(ImportDefaultSpecifier, ImportNamespaceSpecifier)[local.name!="fs"]`,
      `CallExpression${IS_FS}${OPEN} > Literal.arguments[value=/^(r.*\\+|[wa][xs]?\\+?)$/]`,
      `CallExpression${IS_FS}${OPEN} Identifier[name=/^O_(WRONLY|RDWR|CREAT|TRUNC|APPEND)$/]`,
    ],
    'Change files through `Disk` (src/store/disk.ts), so that tests can fail the change. To read, import `node:fs` as `fs`.',
  ),
};

export default [
  { plugins: { os: { rules } } },
  { files: ['src/**/*.ts'], ignores: ['src/os/libc.ts'], rules: { 'os/one-libc': 'error' } },
  { files: ['src/**/*.ts'], ignores: ['src/os/**'], rules: { 'os/one-proc': 'error' } },
  {
    files: ['src/{store,archive,volume}/**/*.ts'],
    ignores: ['src/store/disk.ts'],
    rules: { 'os/writes-through-disk': 'error' },
  },
];
