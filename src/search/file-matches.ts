import type { Name } from '../volume/file-system.js';
import type { NamedHistory } from './names.js';
import type { Outbox } from './outbox.js';
import type { Match, Unsearched, VersionRanges } from './types.js';

/** About what a line costs in memory beyond its characters, and what a range of versions costs. */
export const LINE_OVERHEAD = 200;
const RANGE_BYTES = 64;
/** A file with more matches than fit in this is reported in several rounds, and a line may then be in each. */
const MOST_BYTES = 48 * 1024 * 1024;

/** Adds a number that is no lower than those before. Returns whether that began a new range. */
function addVersion(ranges: VersionRanges, version: number): boolean {
  const last = ranges.at(-1);
  const isNew = !last || version > last[1] + 1;
  if (isNew) ranges.push([version, version]);
  else last[1] = version;
  return isNew;
}

/** Gathers the matching lines of one file's versions, oldest first, so that each line is reported once. */
export class FileMatches {
  private readonly lines = new Map<Name, VersionRanges>();
  /** By message. */
  private readonly unsearched = new Map<string, Required<Unsearched>>();
  private bytes = 0;
  private hasMatch = false;

  constructor(
    readonly file: NamedHistory,
    private readonly pathsOnly: boolean,
    private readonly outbox: Outbox<Match>,
  ) {}

  /** Whether further versions could add nothing. */
  get isSettled(): boolean {
    return this.pathsOnly && this.hasMatch;
  }

  async add(version: number, lines: readonly Name[]): Promise<void> {
    const { path, deleted } = this.file;
    if (this.pathsOnly && !this.hasMatch && lines.length > 0) this.outbox.add({ found: { path, deleted } });
    this.hasMatch ||= lines.length > 0;
    for (const line of this.pathsOnly ? [] : lines) {
      let ranges = this.lines.get(line);
      if (!ranges) {
        this.lines.set(line, (ranges = []));
        this.bytes += line.length + LINE_OVERHEAD;
      }
      if (addVersion(ranges, version)) this.bytes += RANGE_BYTES;
    }
    await (this.bytes > MOST_BYTES ? this.report() : this.outbox.pause());
  }

  addUnsearched(version: number, { reason, message }: Pick<Unsearched, 'reason' | 'message'>): void {
    if (!this.unsearched.has(message))
      this.unsearched.set(message, { path: this.file.path, versions: [], reason, message });
    addVersion(this.unsearched.get(message)!.versions, version);
  }

  /** Hands what has been gathered to the outbox, and forgets it. */
  async report(): Promise<void> {
    const { path, deleted } = this.file;
    for (const [line, versions] of this.lines) {
      this.outbox.add({ found: { path, deleted, versions, line } });
      await this.outbox.pause();
    }
    for (const unsearched of this.unsearched.values()) this.outbox.add({ unsearched });
    this.lines.clear();
    this.unsearched.clear();
    this.bytes = 0;
  }
}
