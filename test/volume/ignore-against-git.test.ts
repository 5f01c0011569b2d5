/** Compares `.yoreignore` with `git check-ignore`. For more seeds: IGNORE_SEEDS=100-400 npx vitest run ignore-against-git */
import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Ignores } from '../../src/volume/history/ignores.js';
import { needsPrograms } from '../support/programs.js';
import { noise, temporaryFolder, Tree } from '../support/stores.js';
import { internalsOf } from '../support/internals.js';

const [FIRST = 1, LAST = 4] = (process.env.IGNORE_SEEDS ?? '1-4').split('-').map(Number);
const PROJECTS_PER_SEED = 25;

/** Names and rules hold bytes, as latin1. */
const LETTERS = [...'aaaabbbcA1.', ...'-][!^#*?\\: \t\v\x7f', '\xe9', '\xff', '\xc3\xa9'];
const CLASSES = 'alnum alpha blank cntrl digit graph lower print punct space upper xdigit none'.split(' ');
const MEMBERS = [...'abc1-]![^:/\\\xe9', 'a-c', 'c-a', '\\]', ' -\\a', '+-0', '\x80-\xff', '[:', ':]', '[::]', '[:]'];
const bytes = (text: string) => Buffer.from(text, 'latin1');

/** Makes small trees, with rules that are mostly derived from their paths so that many nearly match. */
class Generator {
  readonly folders: string[] = [];
  readonly files = new Map<string, string>();
  private readonly random: Buffer;
  private used = 0;

  constructor(seed: number) {
    this.random = noise(1 << 20, seed);
    for (let project = 0; project < PROJECTS_PER_SEED; project++) this.project(`p${project}`);
  }

  private below(count: number) {
    return this.random.readUInt16LE(2 * this.used++) % count;
  }

  private pick<T>(items: readonly T[]) {
    return items[this.below(items.length)]!;
  }

  private some(most: number, make: () => string) {
    return Array.from({ length: 1 + this.below(most) }, make);
  }

  private project(top: string) {
    const names = this.some(8, () => this.some(this.pick([2, 3, 9]), () => this.pick(LETTERS)).join(''));
    const [folders, paths] = [[top], new Set<string>()];
    for (let tries = 0; tries < 40; tries++) {
      const path = `${this.pick(folders)}/${this.pick([...names, 'a', 'ab'])}`;
      if (paths.has(path) || /\/\.\.?$/.test(path)) continue;
      paths.add(path);
      if (this.below(5) < 2) folders.push(path);
      else this.files.set(path, '');
    }
    this.folders.push(...folders);
    for (const folder of folders.filter((path) => path === top || this.below(3) === 0)) {
      const inside = [...paths].filter((path) => path.startsWith(`${folder}/`));
      const rules = this.some(6, () => this.rule(this.pick([...inside, `${folder}/a`]).slice(folder.length + 1)));
      this.files.set(`${folder}/.yoreignore`, rules.join(this.pick(['\n', '\n', '\r\n'])) + this.pick(['', '\n']));
    }
  }

  private rule(path: string) {
    const names = path.split('/').slice(this.pick([0, 0, -1, -1, -2]));
    const segments = names.map((name) =>
      this.below(5) === 0 ? this.pick(['*', '**', '**', '***']) : name.replace(/./gs, (byte) => this.token(byte)),
    );
    return [
      this.pick(['', '', '', '', '!', '!', '!', '#', '\\!', ' ']),
      this.pick(['', '', '', '', '/', '/', '**/', '/**/', '*/']),
      segments.reduce((left, right) => left + this.pick(['/', '/', '/', '/', '/**/', '/**/**/', '\\/', '//']) + right),
      this.pick(['', '', '', '', '', '', '/', '/', '/**', '/**/', '/*', '  ', '/ ', '\\ ', '\\\\ ', '\\', '\t']),
    ].join('');
  }

  private token(byte: string) {
    const member = () => this.pick([byte, this.pick(MEMBERS), `[:${this.pick(CLASSES)}:]`]);
    if (this.below(8) === 0) return `[${this.pick(['', '', '!', '^'])}${this.some(3, member).join('')}]`;
    return this.below(3) > 0 ? byte : this.pick(['?', '*', '*', '**', `*${byte}`, `\\${byte}`, `\\${byte}`]);
  }
}

function ignoredByGit(folders: readonly string[], files: ReadonlyMap<string, string>) {
  const cwd = temporaryFolder();
  const env = { PATH: process.env.PATH, GIT_CONFIG_NOSYSTEM: '1' };
  const git = (args: string[], input?: Buffer) => spawnSync('git', args, { cwd, env, input, encoding: 'latin1' });
  git(['init', '--quiet', '--template=']);
  for (const folder of folders) mkdirSync(bytes(`${cwd}/${folder}`));
  for (const [path, text] of files)
    writeFileSync(bytes(`${cwd}/${path.replace('.yoreignore', '.gitignore')}`), bytes(text));
  const paths = bytes([...folders, ...files.keys()].join('\0'));
  const { stdout, stderr } = git(['check-ignore', '--no-index', '--stdin', '-z'], paths);
  expect(stderr).toBe('');
  return new Set(stdout.split('\0').slice(0, -1));
}

/** git 2.39 lets a `**` after plain text cross folders, against its manual. If this git does not, such rules go. */
function dropUnsettledRules(files: Map<string, string>) {
  const probe = new Map(Object.entries({ '.yoreignore': 'a**/b', ab: '' }));
  if (ignoredByGit([], probe).has('ab')) return;
  for (const [path, text] of files) files.set(path, text.replace(/^[^*?[\\\n]*[^*?[\\\n/]\*\*.*/gm, ''));
}

test.for(Array.from({ length: LAST - FIRST + 1 }, (_, i) => FIRST + i))(
  'generated rules ignore the same paths as in git, from seed %i',
  async (seed, context) => {
    needsPrograms(context, 'git');
    const { folders, files } = new Generator(seed);
    dropUnsettledRules(files);
    const expected = ignoredByGit(folders, files);
    const tree = await Tree.open();
    for (const folder of folders) tree.mkdir(folder);
    for (const [path, text] of files) tree.write(path, bytes(text));

    const { archives, inodes } = internalsOf(tree.volume);
    const ignores = new Ignores(inodes, archives.contents);
    const isIgnored = (path: string) => {
      const [folder, name] = tree.at(path);
      return ignores.isIgnored({ folder, name }, !files.has(path));
    };
    const paths = [...folders, ...files.keys()];
    const rulesAbove = (path: string) =>
      [...files].filter(([file, text]) => text && path.startsWith(file.replace('.yoreignore', '')));
    const differences = paths
      .filter((path) => isIgnored(path) !== expected.has(path))
      .map((path) => JSON.stringify({ path, git: expected.has(path), rules: rulesAbove(path) }));
    expect(differences.slice(0, 3)).toEqual([]);
    expect(Math.min(expected.size, paths.length - expected.size)).toBeGreaterThan(paths.length / 20);
  },
);
