import { createHash, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../errors.js';
import { type Answer, BLANK_ENTRY, type Job, keyOf } from '../remote/format/records.js';
import type { Replica } from '../remote/state/replica.js';
import { Uploader } from '../remote/state/uploader.js';
import { commit } from '../remote/sync/push.js';
import { numberKey } from '../store/keys.js';
import { RAW } from '../store/schema.js';
import { bytesOf } from '../volume/paths.js';
import type { Operation, OperationFile } from '../volume/api/types.js';
import { savingOf } from './costs.js';
import { costOf, type Dependencies } from './dependencies.js';
import { inVolume, isDependency, type LoggedFile, nameOf, programOf } from './log.js';
import type { Preparation } from './preparation.js';
import { machinePath, type OperationReplayer } from './replayer.js';

const POLL_MS = 250;
/**
 * How long to wait for a server: a fixed time, a multiple of the command's time, and a time for each megabyte that it
 * must fetch or store.
 */
const TIMEOUT = { ms: 15_000, forEachMs: 5, forEachMegabyteMs: 200 };
/** After a job gets no answer, no more jobs are sent to that remote for this long. */
const UNATTENDED_MS = 60 * 60_000;

/**
 * A made-up archive number for `name`, above all real ones. The uploader gives the contents of one archive a common
 * reference version, so contents with the same `name` are sent as deltas on each other.
 */
export function pseudoArchiveOf(name: string): number {
  return 2 ** 48 + createHash('sha256').update(name).digest().readUIntBE(0, 6);
}

/**
 * Operation shipping, the first step of a push. It sends logs, asks the remote's server to make the versions' bytes by
 * replay, and waits. The push then finds those bytes on the remote, or else sends them, so a log alone never makes a
 * version count as pushed.
 */
export class Shipping {
  private readonly unattendedUntil = new Map<string, number>();

  constructor(
    private readonly dependencies: Dependencies,
    private readonly replayer: OperationReplayer,
    private readonly preparation: Preparation,
    private readonly signal: AbortSignal,
  ) {}

  /** Returns how many contents the server has made. */
  async run(replica: Replica): Promise<number> {
    const { remoteState } = replica;
    const { operations, holds, records } = remoteState.volume;
    const cursor = `shipped${remoteState.record.node}`;
    let made = 0;
    for (const number of operations.numbers(records.counter(cursor) + 1)) {
      if (performance.now() < (this.unattendedUntil.get(remoteState.url) ?? 0)) break;
      await this.preparation.assess(number);
      const operation = operations.get(number);
      const outputs = operation?.log
        ? operation.outputs.filter((output) => this.isWanted(replica, operation, output))
        : [];
      try {
        if (
          operation &&
          this.pays(replica, operation, savingOf(operation, outputs, remoteState.volume.config.replayPriceSent))
        )
          made += await this.ship(replica, operation, outputs);
      } catch (error) {
        // Something that the replay needs is gone, so the push sends the outputs by value.
        if (!['ESTALE', 'DAMAGED', 'NOT_LOCAL', 'REPLAY_FAILED'].includes(codeOf(error) ?? '')) throw error;
      } finally {
        holds.release(`${remoteState.holdPrefix}s`);
      }
      records.setCounter(cursor, number);
    }
    return made;
  }

  private isWanted({ remoteState, find }: Replica, { tried }: Operation, output: OperationFile): boolean {
    const id = remoteState.idOf(output.content);
    return (
      this.preparation.exists(output) && output.digest.length > 0 && (!tried || output.reproduced) && !(id && find(id))
    );
  }

  private idOn({ remoteState, find }: Replica, { digest }: LoggedFile): Buffer | undefined {
    const id = remoteState.table('dependencies', RAW).get(keyOf(digest));
    return id && (id.length === 0 || find(id)) ? id : undefined;
  }

  /**
   * Whether to ship an operation. While a program's dependencies are not on the remote, a counter adds up the savings
   * that were missed. The dependencies are sent once that sum exceeds their cost.
   */
  private pays(replica: Replica, operation: Operation, saving: number): boolean {
    if (saving <= 0) return false;
    const { records } = replica.remoteState.volume;
    const counter = `forgone${replica.remoteState.record.node}-${pseudoArchiveOf(programOf(operation.command))}`;
    const cost = costOf(
      this.replayer.logOf(operation).files.filter((file) => isDependency(file) && !this.idOn(replica, file)),
    );
    const pays = records.count(counter, Math.floor(saving)) > cost;
    if (pays) records.setCounter(counter, 0);
    return pays;
  }

  private async ship(replica: Replica, operation: Operation, outputs: readonly OperationFile[]): Promise<number> {
    const { remoteState } = replica;
    const { contents } = remoteState.volume;
    const uploader = new Uploader(replica, (blobs) => commit(replica, { ...BLANK_ENTRY, blobs }));
    const versions = new Map(operation.inputs.map((input) => [nameOf(input.path), input]));
    const inputs: Buffer[] = [];
    let bytes = outputs.reduce((sum, { content }) => sum + contents.length(content), 0);
    for (const file of this.replayer.logOf(operation).files.filter(({ isInput }) => isInput)) {
      const version = versions.get(inVolume(file.path, nameOf(operation.mountPoint)) ?? '');
      inputs.push(await (version ? uploader.send(version) : this.sendDependency(replica, uploader, file)));
      bytes += version ? contents.length(version.content) : file.size;
    }
    const job: Job = {
      id: randomBytes(8),
      log: await uploader.send({
        archive: pseudoArchiveOf(programOf(operation.command)),
        number: 0,
        content: operation.log,
      }),
      inputs,
      outputs: outputs.map((output) => ({ path: bytesOf(machinePath(operation, output)), digest: output.digest })),
      milliseconds: operation.milliseconds,
    };
    const timeoutMs = TIMEOUT.ms + TIMEOUT.forEachMs * job.milliseconds + (TIMEOUT.forEachMegabyteMs * bytes) / 1e6;
    const answer = await this.ask(replica, job, { ...BLANK_ENTRY, blobs: await uploader.finish() }, timeoutMs);
    const made = outputs.filter(({ content }, i) => {
      const blob = answer?.contents[i]?.length ? replica.find(answer.contents[i]) : undefined;
      return blob?.size === contents.length(content) && (remoteState.identify(content, blob.id), true);
    });
    return made.length;
  }

  private async sendDependency(replica: Replica, uploader: Uploader, file: LoggedFile): Promise<Buffer> {
    const { remoteState } = replica;
    const known = this.idOn(replica, file);
    if (known) return known;
    const hold = (content: number): void =>
      remoteState.volume.holds.set(`${remoteState.holdPrefix}s${numberKey(content)}`, content);
    const id = await uploader.send({ archive: 0, number: 0, content: await this.dependencies.store(file, hold) });
    remoteState.table('dependencies', RAW).set(keyOf(file.digest), id);
    return id;
  }

  private async ask(
    replica: Replica,
    job: Job,
    entry: typeof BLANK_ENTRY,
    timeoutMs: number,
  ): Promise<Answer | undefined> {
    const { remoteState } = replica;
    let answer: Answer | undefined;
    replica.onEntry = ({ answers }): void => void (answer ??= answers.find(({ id }) => id.equals(job.id)));
    await commit(replica, { ...entry, jobs: [job] });
    const [deadline, { epoch }] = [performance.now() + timeoutMs, replica.position];
    while (!answer && performance.now() < deadline && replica.position.epoch === epoch) {
      await sleep(POLL_MS, undefined, { signal: this.signal });
      await replica.follow();
    }
    const problem = answer ? answer.refusal : replica.position.epoch === epoch && 'no server answered';
    if (problem) remoteState.volume.store.log(`${remoteState.url}: an operation goes by value: ${problem}`);
    if (problem && !answer) this.unattendedUntil.set(remoteState.url, performance.now() + UNATTENDED_MS);
    return answer;
  }
}
