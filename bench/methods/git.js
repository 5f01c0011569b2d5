import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { startShell } from '../shell.js';

const SETTINGS = ['user.name bench', 'user.email bench@example.org', 'gc.auto 0', 'maintenance.auto false'];

/** A commit for each version. Only the packs and their indexes count as its storage. */
export async function openGit(folder) {
  const shell = startShell(folder);
  // Neither the user's settings nor a repository named by the environment may take part.
  await shell.run('unset $(git rev-parse --local-env-vars); export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1');
  await shell.run(['git init -q', ...SETTINGS.map((setting) => `git config ${setting}`)].join(' && '));
  const places = new Map();
  let commits;
  return {
    kept: join(folder, '.git/objects/pack'),
    async insert(version) {
      const { path, number, bytes } = version;
      if (number === 1) mkdirSync(join(folder, dirname(path)), { recursive: true });
      writeFileSync(join(folder, path), bytes);
      await shell.run(`git add ${path} && git commit -q -m.`);
      places.set(version, places.size);
    },
    finish: () => shell.run('git gc -q --aggressive --prune=now'),
    async reopen() {
      commits = `${await shell.output('git rev-list --reverse HEAD')}`.split('\n');
    },
    retrieve: (version) => shell.output(`git cat-file blob ${commits[places.get(version)]}:${version.path}`),
    close: shell.close,
  };
}
