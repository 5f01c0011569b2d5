/** The ordinary folder beneath a mount, as its user sees it. */
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { LOST_AND_FOUND } from './files.js';
import { childOf, fileOf, FOLDER, linkTo, type State, type Tree } from './tree.js';

export class PlainFolder {
  /** Whether it had files at the first mount, so that the volume keeps it up to date. */
  isCopy = false;
  /** The files written here that no mount has taken in yet. */
  readonly edits = new Map<string, State>();

  constructor(readonly path: string) {
    fs.mkdirSync(path, { recursive: true });
  }

  scan(): Tree {
    const tree: Tree = new Map();
    const visit = (folder: string) => {
      for (const name of fs.readdirSync(join(this.path, folder)).sort()) {
        const path = childOf(folder, name);
        if (path === LOST_AND_FOUND || name.startsWith('.yore-')) continue;
        const real = join(this.path, path);
        const stats = fs.lstatSync(real);
        if (stats.isSymbolicLink()) tree.set(path, linkTo(fs.readlinkSync(real)));
        else tree.set(path, stats.isFile() ? fileOf(fs.readFileSync(real)) : { state: FOLDER });
        if (stats.isDirectory()) visit(path);
      }
    };
    visit('');
    return tree;
  }

  write(path: string, bytes: Buffer, timeMs: number): void {
    const real = join(this.path, path);
    fs.mkdirSync(dirname(real), { recursive: true, mode: 0o755 });
    fs.writeFileSync(real, bytes, { mode: 0o644 });
    fs.utimesSync(real, timeMs / 1000, timeMs / 1000);
  }

  remove(path: string): void {
    fs.rmSync(join(this.path, path));
  }
}
