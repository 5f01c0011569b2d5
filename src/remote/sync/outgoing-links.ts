import type { Directory } from '../../store/directory.js';
import { messageCodec, NO_BYTES } from '../../store/schema.js';
import type { Name } from '../../volume/file-system.js';
import { joinPath } from '../../volume/paths.js';
import { linkAsState } from '../format/links.js';
import { type ImageState, keyOf } from '../format/records.js';
import { winnerOf } from '../format/siblings.js';
import type { RemoteState } from '../state/remote-state.js';
import { type Observation, observe } from './observe.js';

/** See `SentLink` in format.proto. */
interface SentLink {
  readonly ino: number;
  readonly digest: Buffer;
}

const SENT_LINK = messageCodec<SentLink>('SentLink');

/** The hint for a path's update. `isNews` says that the update must be sent even if the path has not changed otherwise. */
export interface LinkHint {
  readonly linkedTo: Name;
  readonly isNews: boolean;
}

/** What one batch says about hard links: records for the image, which clones read, and hints for pulls. */
export class OutgoingLinks {
  readonly states: ImageState[] = [];

  constructor(private readonly remoteState: RemoteState) {}

  /** Adds the image's records for a changed path, and returns the hint for its update. */
  read(path: Name, seen: Observation | undefined): LinkHint | undefined {
    const { volume } = this.remoteState;
    const { table } = this;
    const other = this.otherName(path, seen);
    if (other !== undefined) {
      // A new link changes nothing at the file's first name, so no event comes for that.
      this.add(path, seen);
      this.add(other, observe(volume, other));
      return { linkedTo: other, isNews: [path, other].every((name) => [name, ''].includes(this.syncedHint(name))) };
    }
    if (!seen?.ino) for (const [below] of table.within(`${path}/`)) this.states.push(linkAsState(below, undefined));
    const sent = table.get(path);
    if (!sent) return undefined;
    this.states.push(linkAsState(path, undefined));
    const isExactCopy = seen?.ino !== sent.ino && seen?.mark?.digest.equals(sent.digest);
    return isExactCopy ? { linkedTo: path, isNews: this.syncedHint(path) !== path } : undefined;
  }

  /** Call it once the batch's entry is in the log. A path that `isLeft` will be read again, and needs its record then. */
  finish(isLeft: (path: Name) => boolean): void {
    for (const { name, state } of this.states) {
      const path = keyOf(name);
      if (state || isLeft(path)) continue;
      if (this.otherName(path, observe(this.remoteState.volume, path)) === undefined) this.table.delete(path);
    }
  }

  /** The paths that the image may list as hard links. */
  private get table(): Directory<SentLink> {
    return this.remoteState.table('links', SENT_LINK);
  }

  private add(path: Name, seen: Observation | undefined): void {
    if (!seen?.ino) return;
    this.table.set(path, { ino: seen.ino, digest: seen.mark?.digest ?? NO_BYTES });
    this.states.push(linkAsState(path, seen.ino));
  }

  private syncedHint(path: Name): Name {
    return keyOf(winnerOf(this.remoteState.synced(path).siblings)?.linkedTo ?? NO_BYTES);
  }

  /** The first of a file's other names that is not ignored. */
  private otherName(path: Name, seen: Observation | undefined): Name | undefined {
    const { trees } = this.remoteState.volume;
    if (!seen?.ino || !seen.mtime || trees.live(seen.ino).nlink < 2) return undefined;
    for (const dirent of trees.direntsOf(seen.ino)) {
      const name = joinPath(trees.pathOf(dirent.folder), dirent.name);
      if (name !== path && trees.isRecorded(dirent)) return name;
    }
    return undefined;
  }
}
