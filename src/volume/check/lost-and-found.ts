import { EMPTY } from '../../archive/contents.js';
import { NO_BYTES } from '../../store/schema.js';
import { TreeEditor, type WantedNode } from '../edit/tree-editor.js';
import { type Name, ROOT_INODE } from '../file-system.js';
import { Flusher } from '../flush.js';
import { contentFields, typeOf } from '../records/inodes.js';
import { MAX_NAME_BYTES } from '../limits.js';
import { S_IFDIR, S_IFREG } from '../modes.js';
import type { Parts } from '../parts.js';

/** One thing that a repair did. */
export interface RepairStep {
  readonly action: 'rebuilt' | 'fetched' | 'salvaged' | 'reverted' | 'discarded' | 'kept';
  readonly path: Name;
  readonly version?: number;
  readonly detail: string;
}

const NAME = 'lost+found';
/** A repair claims no space beforehand, so that it can run on a nearly full disk. */
const EDIT = { program: 'yore', changes: 0, continues: true };
export const PRIVATE_OWNER = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };

export function isInLostAndFound(path: Name): boolean {
  return /^lost\+found(\.\d+)?\//.test(path);
}

function privateNode(mode: number, content = EMPTY): WantedNode {
  return { mode, ...PRIVATE_OWNER, rdev: 0, target: NO_BYTES, xattrs: [], content };
}

/** The folder for files and bytes whose names are lost. It is private, since their permissions may be lost too. */
export class LostAndFound {
  private made: { folder: number; path: Name } | undefined;
  private readonly editor: TreeEditor;

  constructor(private readonly parts: Parts) {
    this.editor = new TreeEditor(new Flusher(parts));
  }

  /** Finds the folder, or makes it. If `lost+found` exists but is not a private folder, a numbered name is used. */
  ensureFolder(): { folder: number; path: Name } {
    const { inodes } = this.parts;
    for (let count = 1; !this.made; count++) {
      const dirent = { folder: ROOT_INODE, name: count === 1 ? NAME : `${NAME}.${count}` };
      const entry = inodes.at(dirent);
      if (!entry)
        this.made = {
          folder: this.editor.edit(EDIT, (tree) =>
            tree.create(dirent, privateNode(S_IFDIR | 0o700), { inherit: true }),
          ),
          path: dirent.name,
        };
      else if (typeOf(entry) === S_IFDIR && this.isPrivate(entry.ino))
        this.made = { folder: entry.ino, path: dirent.name };
    }
    return this.made;
  }

  /** A free name in the folder, as close to `label` as possible. */
  freeName(label: Name): Name {
    const stem = label.replaceAll('/', '%').slice(-(MAX_NAME_BYTES - 8));
    for (let count = 1; ; count++) {
      const name = count === 1 ? stem : `${stem}.${count}`;
      if (!this.parts.inodes.at({ folder: this.ensureFolder().folder, name })) return name;
    }
  }

  /** Makes a file, and returns its path. `makeContent` runs in the same transaction, so a new content cannot leak. */
  add(label: Name, makeContent: () => number): Name {
    const { archives, namespace } = this.parts;
    const { contents } = archives;
    const { folder, path } = this.ensureFolder();
    const dirent = { folder, name: this.freeName(label) };
    this.editor.edit(EDIT, (tree) => {
      const content = makeContent();
      const file = privateNode(S_IFREG | 0o600, content);
      if (!contents.isByOperation(content)) return tree.create(dirent, file, { inherit: true });
      // The editor takes no content that is stored by operation, but a repair cannot replay it and must not drop it.
      contents.pin(content);
      return namespace.make(dirent, { ...file, ...contentFields(content, contents.get(content)) }, EDIT);
    });
    return `${path}/${dirent.name}`;
  }

  private isPrivate(ino: number): boolean {
    const { mode, uid } = this.parts.inodes.get(ino);
    return (mode & 0o077) === 0 && uid === PRIVATE_OWNER.uid;
  }
}
