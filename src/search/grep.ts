/**
 * Searches the text of every version. For each file (names.ts) and each of its versions (version-bytes.ts), the text
 * (text.ts) is cut into passages (passages.ts), which are matched on another thread (pipeline.ts, matcher.ts). The lines
 * that match are gathered by file (file-matches.ts), and delivered as the reader takes them (outbox.ts).
 */
import type { NumberedVersion } from '../archive/archives.js';
import type { Progress } from '../async/progress.js';
import { codeOf, messageOf, YoreError } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import type { Name } from '../volume/file-system.js';
import { textOf } from '../volume/paths.js';
import type { Volume } from '../volume/volume.js';
import { FileMatches, LINE_OVERHEAD } from './file-matches.js';
import { Matcher } from './matcher.js';
import { damageAt, type NamedHistory } from './names.js';
import { Outbox } from './outbox.js';
import { historiesInScope } from './past-names.js';
import { type Passage, passagesOf } from './passages.js';
import { compile } from './pattern.js';
import { Pipeline } from './pipeline.js';
import { textIn } from './text.js';
import type { Deliver, GrepReport, GrepRequest, Match, Unsearched } from './types.js';
import { VersionBytes } from './version-bytes.js';

const VERSIONS_AT_ONCE = 256;
/** When the remembered outcomes take more than this, they are forgotten, and a content may be searched again. */
const MOST_REMEMBERED_BYTES = 48 * 1024 * 1024;
/** The lines of a content with more passages than this are remembered only if they are few. */
const FEW_PASSAGES = 4;
const FEW_LINES = 10_000;

export interface GrepOptions {
  /** Counts versions, of all in the volume. */
  readonly progress?: Progress;
  /** See `PATIENCE_MS`. */
  readonly patienceMs?: number;
}

/** What the search of a content gave: the matching lines of each passage that had any. */
type Outcome = (readonly Name[])[];

class Grep {
  readonly report = { files: 0, versions: 0, contents: 0 };
  private readonly bytes: VersionBytes;
  /** By the identity of a content. An outcome is complete by the time that a step added after it is done. */
  private readonly outcomes = new Map<string | number, Outcome>();
  private rememberedBytes = 0;

  constructor(
    private readonly volume: Volume,
    private readonly request: GrepRequest,
    private readonly pipeline: Pipeline,
    private readonly outbox: Outbox<Match>,
  ) {
    this.bytes = new VersionBytes(volume);
  }

  async searchFile(file: NamedHistory): Promise<void> {
    const { since = -Infinity, pathsOnly = false } = this.request;
    const matches = new FileMatches(file, pathsOnly, this.outbox);
    this.report.files++;
    const { node, until } = file.records;
    const only = this.request.when && this.volume.historyRecords.archives.latest(node, until)?.[0];
    for (let from = only ?? 1, hasMore = true; hasMore && !matches.isSettled;) {
      const versions = this.someVersions(file, from);
      for (const [number, { time, content }] of versions)
        if (time > since && !matches.isSettled) await this.searchVersion(matches, number, content);
      hasMore = versions.length === VERSIONS_AT_ONCE;
      from = (versions.at(-1)?.[0] ?? 0) + 1;
      await this.outbox.pause();
    }
    await this.pipeline.add({ done: () => matches.report() });
  }

  /** They are listed a few at a time, since an archive may change during a pause. */
  private someVersions({ path, records }: NamedHistory, from: number): NumberedVersion[] {
    const versions: NumberedVersion[] = [];
    try {
      for (const version of this.volume.historyRecords.archives.versions(records.node, from, records.until))
        if (versions.push(version) === VERSIONS_AT_ONCE) break;
    } catch (error) {
      this.outbox.add(damageAt(path, error));
    }
    return versions;
  }

  private async searchVersion(matches: FileMatches, number: number, content: number): Promise<void> {
    this.report.versions++;
    const identity = unlessDamaged(() => this.bytes.identityOf(content)) ?? content;
    const known = this.outcomes.get(identity);
    if (known)
      return this.pipeline.add({
        async done() {
          for (const lines of known) await matches.add(number, lines);
        },
      });
    const isLocal = this.volume.contents.isLocal(content);
    if (!isLocal && this.request.onlyLocal) {
      const message = this.volume.contents.isEvicted(content) ? 'only a remote has it' : 'it must be replayed';
      return matches.addUnsearched(number, { reason: 'skipped', message });
    }
    // Fetching may take long, so what has been found is delivered first.
    if (!isLocal) await this.pipeline.drain().then(() => this.outbox.flush());
    const outcome = await this.searchContent(matches, number, content);
    if (outcome) this.remember(identity, outcome);
  }

  /** Returns the outcome, unless it is incomplete or too large to remember. */
  private async searchContent(matches: FileMatches, number: number, content: number): Promise<Outcome | undefined> {
    let outcome: Outcome | undefined = [];
    let [passageCount, lineCount, isWhole] = [0, 0, true];
    const describe = (): string => `version ${number} of ${textOf(matches.file.path)}`;
    const done = (lines: readonly Name[]): Promise<void> | undefined => {
      if (lines.length === 0) return undefined;
      if ((lineCount += lines.length) > FEW_LINES && passageCount > FEW_PASSAGES) outcome = undefined;
      outcome?.push(lines);
      if (outcome) for (const line of lines) this.rememberedBytes += line.length + LINE_OVERHEAD / 4;
      return matches.add(number, lines);
    };
    this.report.contents++;
    for await (const passage of this.passagesIn(matches, number, content)) {
      isWhole = passage !== undefined && !matches.isSettled;
      if (!isWhole) break;
      passageCount++;
      await this.pipeline.add({ passage, describe, done });
    }
    if (passageCount > FEW_PASSAGES) await this.pipeline.drain();
    await this.outbox.pause();
    return isWhole ? outcome : undefined;
  }

  /** If the version cannot be read to its end, notes why in `matches`, and ends with undefined. */
  private async *passagesIn(
    matches: FileMatches,
    number: number,
    content: number,
  ): AsyncGenerator<Passage | undefined> {
    try {
      yield* passagesOf(textIn(this.bytes.open(matches.file.records.node, number, content)));
    } catch (error) {
      const code = codeOf(error);
      if (code === undefined || code === 'ECANCELED') throw error;
      const reason: Unsearched['reason'] = code === 'DAMAGED' ? 'damaged' : 'unavailable';
      if (code !== 'ESTALE') matches.addUnsearched(number, { reason, message: messageOf(error) });
      yield undefined;
    }
  }

  private remember(identity: string | number, outcome: Outcome): void {
    if ((this.rememberedBytes += LINE_OVERHEAD) > MOST_REMEMBERED_BYTES) {
      this.outcomes.clear();
      this.rememberedBytes = 0;
    }
    this.outcomes.set(identity, outcome);
  }
}

/** Throws USAGE for a pattern that is malformed or takes too long, and ENOENT for a path that has no history. */
export async function grep(
  volume: Volume,
  request: GrepRequest,
  deliver: Deliver<Match>,
  { progress, patienceMs }: GrepOptions = {},
): Promise<GrepReport> {
  if (compile(request).length === 0) throw new YoreError('USAGE', 'Give a pattern to search for.');
  const outbox = new Outbox(deliver, volume.slicer());
  const matcher = new Matcher(request, request.pathsOnly ?? false, patienceMs);
  try {
    const pipeline = new Pipeline(matcher, outbox);
    const search = new Grep(volume, request, pipeline, outbox);
    const total = progress ? volume.stats().versions : 0;
    for await (const history of historiesInScope(volume, request, outbox)) {
      if (history.kind === 'file') await search.searchFile(history);
      progress?.(search.report.versions, total);
    }
    await pipeline.drain();
    await outbox.flush();
    return search.report;
  } finally {
    await matcher.close();
  }
}
