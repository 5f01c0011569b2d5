/** The requests of commands that are given a path through `.versions`. */
import { codeOf, retryWhenAvailable, YoreError } from '../../errors.js';
import type { When } from '../../volume/api/history-queries.js';
import type { TreeNode } from '../../volume/api/types.js';
import { type Name, VERSIONS_NAME } from '../../volume/file-system.js';
import { isFile, isFolder } from '../../volume/modes.js';
import { namesIn, textOf } from '../../volume/paths.js';
import { readVersionPath } from '../../volume/version-paths.js';
import type { Volume } from '../../volume/volume.js';
import type { Handler } from './handler.js';

const PIECE_BYTES = 2 ** 20;

export interface ResolvedPath {
  /** The file or folder itself. */
  readonly path: Name;
  /** Set if the path names one state of it: a version by its number, or else a moment. */
  readonly when?: { readonly version: number } | { readonly at: number };
  /** The moment of that state. */
  readonly moment?: number;
}

function kindsOf({ history }: Volume, path: Name): ('file' | 'folder')[] {
  try {
    return history.kinds(path);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw error;
  }
}

/** What a path means in a mount. One that does not go through `.versions` comes back as it is. */
export const resolvePath: Handler<{ path: Name }, ResolvedPath> = {
  writes: false,
  async run({ volume, daemon }, { path: given }) {
    const { history, trees } = volume;
    const versionsName = Buffer.from(daemon?.settings.versionsName ?? VERSIONS_NAME).toString('latin1');
    const names = namesIn(given);
    // A real entry may have that name, or have had it, under a mount that used another name for history.
    const top = names.findIndex((name, i) => name === versionsName && !trees.find(names.slice(0, i + 1).join('/')));
    if (top < 0 || kindsOf(volume, given).length > 0) return { path: given };
    const { path, version, past } = await readVersionPath(names.slice(0, top).join('/'), names.slice(top + 1), (one) =>
      Promise.resolve(kindsOf(volume, one)),
    );
    if (version !== undefined) {
      const { number } = history.version(path, { version });
      return {
        path,
        when: { version: number },
        moment: history.find(path, { version: number })!.origin!.version!.time,
      };
    }
    if (!past) return { path };
    const at = history.moment(past.label, past.folder);
    const node = namesIn(path.slice(past.folder.length)).reduce(
      (folder, name) => folder && trees.child(folder, name),
      history.find(past.folder, { at }),
    );
    if (!node) throw new YoreError('ENOENT', `${textOf(path)} did not exist then. Run 'yore log' to see when it did.`);
    return { path, when: { at }, moment: at };
  },
};

/** Sends the bytes of a file's version as output. For a folder it sends nothing. */
export const readVersion: Handler<{ path: Name; when: When }, Pick<TreeNode, 'mode' | 'mtime'>> = {
  writes: false,
  async run({ volume: { history, contents }, output }, { path, when }) {
    const node = history.find(path, when);
    if (!node || node.dropped === 'surely' || !(isFile(node) || isFolder(node)))
      throw new YoreError('ENOENT', `No contents of ${textOf(path)} are kept from then.`);
    const length = contents.length(node.content);
    for (let offset = 0; offset < length; offset += PIECE_BYTES) {
      const count = Math.min(PIECE_BYTES, length - offset);
      await output(await retryWhenAvailable(() => contents.bytes(node.content, offset, count)));
    }
    return { mode: node.mode, mtime: node.mtime };
  },
};
