/** The side that has the old files. It applies the sender's commands, and trusts none of them. */
import { codeOf, YoreError } from '../errors.js';
import { reasonOf } from '../plain/report.js';
import { isFile, isFolder } from '../volume/modes.js';
import type { Name } from '../volume/file-system.js';
import type { Channel } from './channel.js';
import { type Listing, receiveListing } from './entries.js';
import { Generator, type Request } from './generator.js';
import type { Job } from './job.js';
import { type Message, violation } from './messages.js';
import { CopyRoot, resolveDestination } from './copy-root.js';
import { Target } from './target.js';
import { DestinationTree } from './tree.js';

const ANSWERS = ['copy', 'add', 'end', 'abandon'] as const;
type Answer = Message<(typeof ANSWERS)[number]>;

/** How many files may be waiting for their fsync at once. */
const MOST_COMMITS = 32;
const LONGEST_REASON = 200;

/**
 * `name` is the name that the top of the source gets in `destination`. It comes from the user, never from the sender.
 */
export async function receive(channel: Channel, destination: Name, name: Name, job: Job): Promise<void> {
  const listing = await receiveListing(channel);
  const isTree = isFolder(listing.entries[0]!);
  if (name === '' && !isTree) throw violation('it offered a file in place of a folder');
  const root = CopyRoot.make(resolveDestination(destination, name, isTree), isTree, job.settings.dryRun);
  try {
    await new Receiver(channel, root, listing, job).run();
  } finally {
    root?.close();
  }
}

class Receiver {
  private readonly tree: DestinationTree;
  private readonly generator: Generator;
  private readonly commits = new Set<Promise<unknown>>();
  /** For progress: how many bytes of files come before each entry, and last their total. */
  private readonly starts = [0];

  constructor(
    private readonly channel: Channel,
    private readonly root: CopyRoot | undefined,
    listing: Listing,
    private readonly job: Job,
  ) {
    this.tree = new DestinationTree(root, listing, job);
    this.generator = new Generator(channel, root, listing.entries, job);
    for (const entry of listing.entries)
      this.starts.push(this.starts.at(-1)! + (isFile(entry) && entry.first === 0 ? entry.size : 0));
  }

  async run(): Promise<void> {
    const asking = this.generator.run(this.tree.prepare());
    const applying = this.applyAll();
    try {
      // If the sender has hung up, its last message explains more than EPIPE does, so wait for `applying` to read it.
      await Promise.all([
        asking.catch((error) => (codeOf(error) === 'EPIPE' ? applying : Promise.reject(error as Error))),
        applying,
      ]);
    } catch (error) {
      // Nothing may still use the descriptor of `root` once it is closed.
      this.channel.close(error);
      this.generator.stop();
      await Promise.allSettled([asking, applying]);
      throw error;
    } finally {
      await Promise.allSettled(this.commits);
    }
    await this.tree.finish();
  }

  private async applyAll(): Promise<void> {
    for (;;) {
      const message = await this.channel.receive('finished', ...ANSWERS);
      if (message.kind === 'finished' && this.generator.isFinished) return;
      const request = this.generator.next();
      if (message.kind === 'finished' || !request) throw violation('it answered what was not asked');
      await this.applyFile(request, message);
      if (this.commits.size >= MOST_COMMITS) await Promise.race(this.commits);
    }
  }

  private async applyFile(request: Request, first: Answer): Promise<void> {
    const { entry, basis } = request;
    const { job } = this;
    let target: Target | undefined;
    let problem: string | undefined;
    // After a failure the rest of the file's commands are still read, so that the next file can be.
    const attempt = async (work: () => unknown): Promise<void> => {
      try {
        if (problem === undefined) await work();
      } catch (error) {
        if (codeOf(error) === 'ECANCELED') throw error;
        problem = reasonOf(error);
      }
    };
    let isWrong = false;
    try {
      if (first.kind !== 'abandon') {
        await attempt(() =>
          this.root!.at(entry.path, (folder, name) => (target = new Target(folder, name, entry, basis, job)).open()),
        );
      }
      const last = await this.follow(request, first, (command, to) =>
        attempt(() => (command.kind === 'add' ? target!.add(to, command.bytes) : target!.copy({ ...command, to }))),
      );
      await attempt(async () => {
        if (last.kind === 'abandon') throw new YoreError('EIO', last.reason.slice(0, LONGEST_REASON));
        isWrong = !(await target!.verify(last.digest));
        if (isWrong) throw new YoreError('EIO', 'twice it did not arrive as it was sent');
      });
    } catch (error) {
      target?.close();
      throw error;
    }

    const retry = isWrong && !request.isRetry;
    const conclude = async (): Promise<void> => {
      await attempt(() => target!.commit());
      const advice = target?.isPartial ? '; a recovery file is kept, so run the copy again' : '';
      if (problem === undefined) this.tree.arrived(entry);
      else if (retry) job.counts.retries++;
      else job.failures.add(entry.path, problem + advice);
      await job.failures.guard(entry.path, () => target?.close());
    };
    const commit: Promise<unknown> = conclude().finally(() => {
      this.commits.delete(commit);
      this.generator.answered(request, retry);
    });
    this.commits.add(commit);
  }

  /** Passes on each of a file's commands that is within bounds, and returns the message that ends them. */
  private async follow(
    { entry, basis, index }: Request,
    first: Answer,
    apply: (command: Message<'copy' | 'add'>, to: number) => Promise<void>,
  ): Promise<Message<'end' | 'abandon'>> {
    let [cursor, total] = [0, 0];
    for (let message = first; ; message = await this.channel.receive(...ANSWERS)) {
      if (message.kind === 'end' || message.kind === 'abandon') return message;
      const to = cursor + message.skip;
      const length = message.kind === 'add' ? message.bytes.length : message.length;
      cursor = to + length;
      total += length;
      // No byte is written more than twice: by a copy, and by the repair of a cycle.
      const isInside = length > 0 && to >= 0 && cursor <= entry.size && total <= 2 * entry.size;
      if (!isInside || (message.kind === 'copy' && message.from + length > basis.size))
        throw violation('a command reaches outside its file');
      await apply(message, to);
      this.job.hooks.progress?.(this.starts[index]! + Math.min(total, entry.size), this.starts.at(-1)!);
    }
  }
}
