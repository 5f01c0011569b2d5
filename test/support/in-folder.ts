/** Runs real programs on the files of a volume that is not mounted. */
import { lstatSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bash, run } from './programs.js';
import { listing } from './remotes.js';
import { temporaryFolder, type Tree } from './stores.js';

const GIT = `export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1 GIT_TEMPLATE_DIR=
  export GIT_{AUTHOR,COMMITTER}_NAME=Tester GIT_{AUTHOR,COMMITTER}_EMAIL=tester@example.com`;

/** Writes a volume's files to a folder, and runs a script there. Returns its output, and leaves the volume alone. */
export async function inspect(tree: Tree, script: string, folder = temporaryFolder()) {
  for (const [path, description] of Object.entries(listing(tree)))
    if (description.startsWith('100')) writeFileSync(join(folder, path), tree.read(path));
    else mkdirSync(join(folder, path));
  return (await run(bash(`${GIT}\n${script}`), { cwd: folder })).trim();
}

/** Like `inspect`, and then makes the script's changes in the volume. */
export async function work(tree: Tree, script: string) {
  const folder = temporaryFolder();
  const output = await inspect(tree, script, folder);
  const paths = readdirSync(folder, { recursive: true, encoding: 'latin1' }).sort();
  for (const path of Object.keys(listing(tree))) if (!paths.includes(path) && tree.find(path)) tree.remove(path);
  for (const path of paths) {
    const bytes = lstatSync(join(folder, path)).isFile() ? readFileSync(join(folder, path)) : undefined;
    if (bytes && !(tree.find(path) && tree.read(path).equals(bytes))) tree.write(path, bytes);
    else if (!tree.find(path)) tree.mkdir(path);
  }
  return output;
}
