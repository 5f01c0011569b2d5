import { keyNumber } from '../../store/keys.js';
import type { Archives, Backlog } from '../archives.js';
import { EMPTY } from '../contents.js';
import { deltaOf } from '../views/delta.js';
import { sameBytes } from '../extents.js';
import type { WorkerClient } from '../worker/client.js';
import { Batch } from './batch.js';
import { groupOf } from './loose.js';
import type { NewVersion, Install, Method, Rewriter } from './method.js';

/** What one batch is to do for one archive. */
interface Plan {
  readonly key: string;
  readonly steps: { readonly version: NewVersion; readonly install: Install | undefined }[];
  /** The number of the first version that the plan does not cover. */
  readonly next: number;
}

/** Works off the backlog: hashes new versions, stores equal contents once, and has a method make deltas of the rest. */
export class Differ {
  /** Where the next step begins in the backlog. Archives are served round-robin, so that a busy one starves no other. */
  private cursor = '';
  /** How many versions the last step dealt with. */
  lastCount = 0;

  constructor(
    private readonly archives: Archives,
    private readonly rewriter: Rewriter,
    private readonly worker: WorkerClient,
  ) {}

  /** Does a bounded amount of work. Returns false if there was none. */
  async step(method: Method): Promise<boolean> {
    const { backlog, store, contents } = this.archives;
    if (!backlog.first(this.cursor)) this.cursor = '';
    const batch = new Batch(contents);
    const plans: Plan[] = [];
    for (const [key, entry] of backlog.entries(this.cursor)) {
      plans.push(
        this.rewriter.transactOrSkip(() => this.plan(key, entry, method, batch)) ?? { key, steps: [], next: Infinity },
      );
      this.cursor = `${key}\0`;
      if (batch.isFull) break;
    }
    this.lastCount = 0;
    if (plans.length === 0) return false;
    await batch.run(this.worker);
    for (const then of store.transact(() => plans.flatMap((plan) => this.install(plan, method, batch)))) {
      const second = new Batch(contents);
      const install = this.rewriter.transactOrSkip(() => then(second));
      await second.run(this.worker);
      if (install) this.rewriter.transactOrSkip(install);
    }
    return true;
  }

  private plan(key: string, { from, affinity }: Backlog, method: Method, batch: Batch): Plan {
    const { archives, rewriter } = this;
    const archive = keyNumber(key);
    const [steps, memory, group] = [[] as Plan['steps'], {}, groupOf(archive, affinity)];
    // An emptied file is often filled again with much what it held.
    const before = archives.before(archive, from);
    let previous = before ? before[1].content || (archives.before(archive, before[0])?.[1].content ?? EMPTY) : EMPTY;
    let next = from;
    batch.count();
    for (const [number, { content }] of archives.versions(archive, from)) {
      next = number + 1;
      batch.count();
      if (content !== EMPTY) {
        const version = { archive, number, content, previous, group };
        const install = rewriter.transactOrSkip(() => {
          if (rewriter.isLiteral(content) && rewriter.contents.get(content).tally.digest.length === 0)
            batch.include(content);
          return rewriter.fits(content) ? method.plan(version, batch, memory) : undefined;
        });
        steps.push({ version, install });
        previous = content;
      }
      if (batch.isFull) break;
    }
    return { key, steps, next };
  }

  /** Applies a plan whose batch has run. Returns the follow-ups, each of which plans a second batch. */
  private install(
    { key, steps, next: planned }: Plan,
    method: Method,
    batch: Batch,
  ): ((batch: Batch) => Install | undefined)[] {
    const { archives, rewriter } = this;
    const followUps = [];
    let next = planned;
    for (const { version, install } of steps) {
      const outcome = rewriter.transactOrSkip(() => {
        if (!archives.store.findContent(version.content)) return undefined;
        this.index(version.content, batch.digest(version.content), method);
        const result = install?.();
        this.queue(version);
        return result;
      });
      if (outcome?.then) followUps.push(outcome.then);
      if (!outcome?.replan) continue;
      next = version.number + 1;
      break;
    }
    const entry = archives.backlog.get(key);
    this.lastCount += Math.max(1, Math.min(steps.length, next - (entry?.from ?? 0)));
    const last = rewriter.transactOrSkip(() => archives.latest(keyNumber(key)))?.[0] ?? 0;
    archives.backlog.set(key, entry && next <= last ? { from: next, affinity: entry.affinity } : undefined);
    return followUps;
  }

  /** Records a digest. If an equal content is stored already, one of the two becomes a view of the other. */
  private index(content: number, digest: Buffer | undefined, { depthLimit }: Method): void {
    const { rewriter } = this;
    const { contents } = rewriter;
    if (!digest || contents.get(content).tally.digest.length > 0) return;
    contents.annotate(content, { digest });
    const twin = contents.digests.find(digest);
    if (
      twin !== undefined &&
      rewriter.isLiteral(content) &&
      rewriter.transactOrSkip(() => sameBytes(contents, content, twin))
    ) {
      // A literal twin stays literal. Otherwise the new content does, which keeps current files quick to read. The
      // forward method cannot make the twin a view of it, since that would take the twin out of its cluster.
      if (rewriter.isLiteral(twin)) return void rewriter.alias(content, twin, depthLimit);
      if (depthLimit > 1) rewriter.alias(twin, content, depthLimit);
    }
    contents.digests.set(digest, content);
  }

  /** Queues a content for packing, and if it is an overlay, the sources that hold its new bytes. */
  private queue({ content, previous, group }: NewVersion): void {
    const { contents, loose } = this.rewriter;
    const { data, tally } = contents.get(content);
    loose.add(content, group, previous);
    if (tally.edits === 0) return;
    for (const source of deltaOf(data)?.sources ?? []) if (source > previous) loose.add(source, group, previous);
  }
}
