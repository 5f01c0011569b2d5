import { YoreError } from '../../errors.js';
import { NUMBER } from '../../archive/digests.js';
import { Directory } from '../../store/directory.js';
import type { Store } from '../../store/store.js';
import type { Name } from '../file-system.js';
import type { HistoryClock } from './history-clock.js';
import { MAX_NAME_BYTES } from '../limits.js';
import type { ChangeFeed } from './change-feed.js';
import { textOf } from '../paths.js';
import { TAGS } from './well-known-nodes.js';
import { readReservedTime } from '../times.js';

/** Tags are names for moments. Retention keeps every version that was current at a tagged moment. */
export class Tags {
  private readonly directory: Directory<number>;

  constructor(
    private readonly store: Store,
    private readonly changeFeed: ChangeFeed,
    private readonly clock: HistoryClock,
  ) {
    this.directory = new Directory(store, TAGS, NUMBER);
  }

  /** Oldest first. Each `time` is a moment. */
  list(): { name: Name; time: number }[] {
    return Array.from(this.directory.entries(), ([name, time]) => ({ name, time })).sort((a, b) => a.time - b.time);
  }

  isAt(moment: number): boolean {
    for (const [, time] of this.directory.entries()) if (time === moment) return true;
    return false;
  }

  get(name: Name): number | undefined {
    return this.directory.get(name);
  }

  /** Tags the present moment, and returns that moment. */
  add(name: Name, replace: boolean): number {
    // eslint-disable-next-line no-control-regex
    if (name === '' || name.length >= MAX_NAME_BYTES || /^[@-]|[/\0-\x1f]/.test(name)) {
      throw new YoreError('USAGE', 'A tag needs a short name with no slash, that does not begin with @ or a dash.');
    }
    if (readReservedTime(name) !== undefined)
      throw new YoreError('USAGE', `'${name}' reads as a time. Choose another name, such as before-${name}.`);
    if (!replace && this.directory.get(name) !== undefined) {
      throw new YoreError(
        'EEXIST',
        `The tag '${textOf(name)}' exists. Choose another name, or move it here with --force.`,
      );
    }
    return this.store.transact(() => {
      const time = this.clock.next();
      this.set(name, time);
      return time;
    });
  }

  set(name: Name, time: number): void {
    this.changeFeed.add({ kind: 'tags' });
    this.directory.set(name, time);
  }

  remove(name: Name): void {
    this.changeFeed.add({ kind: 'tags' });
    if (!this.directory.delete(name))
      throw new YoreError('ENOENT', `There is no tag '${textOf(name)}'. Run 'yore tag' to see them.`);
  }
}
