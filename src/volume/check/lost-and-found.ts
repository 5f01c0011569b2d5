import { type Name, ROOT_INODE } from '../file-system.js';
import { holding, typeOf } from '../records/inodes.js';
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
export const PRIVATE_OWNER = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };

export function isInLostAndFound(path: Name): boolean {
  return /^lost\+found(\.\d+)?\//.test(path);
}

/** Where a repair puts what has no other place. It is private, since nobody can tell who might read that. */
export class LostAndFound {
  private made: { folder: number; path: Name } | undefined;

  constructor(private readonly parts: Parts) {}

  /** Finds the folder, or makes it. If `lost+found` exists but is not a private folder, a numbered name is used. */
  ensureFolder(): { folder: number; path: Name } {
    const { inodes, namespace } = this.parts;
    for (let count = 1; !this.made; count++) {
      const dirent = { folder: ROOT_INODE, name: count === 1 ? NAME : `${NAME}.${count}` };
      const entry = inodes.at(dirent);
      if (!entry)
        this.made = {
          folder: namespace.make(dirent, { mode: S_IFDIR | 0o700, ...PRIVATE_OWNER }, 'yore'),
          path: dirent.name,
        };
      else if (typeOf(entry) === S_IFDIR && this.isPrivate(entry.ino))
        this.made = { folder: entry.ino, path: dirent.name };
    }
    return this.made;
  }

  /** A name in it that is free, as near to `label` as can be. */
  freeName(label: Name): Name {
    const stem = label.replaceAll('/', '%').slice(-(MAX_NAME_BYTES - 8));
    for (let count = 1; ; count++) {
      const name = count === 1 ? stem : `${stem}.${count}`;
      if (!this.parts.inodes.at({ folder: this.ensureFolder().folder, name })) return name;
    }
  }

  /** Makes a file of a content, and returns its path. */
  add(label: Name, content: number): Name {
    const { store, archives, namespace } = this.parts;
    const name = this.freeName(label);
    store.transact(() => {
      archives.contents.pin(content);
      const inode = { mode: S_IFREG | 0o600, ...PRIVATE_OWNER, ...holding(content, archives.contents.get(content)) };
      namespace.make({ folder: this.ensureFolder().folder, name }, inode, 'yore');
    });
    return `${this.ensureFolder().path}/${name}`;
  }

  private isPrivate(ino: number): boolean {
    const { mode, uid } = this.parts.inodes.get(ino);
    return (mode & 0o077) === 0 && uid === PRIVATE_OWNER.uid;
  }
}
