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
import { machinePath, type Rerun } from './replayer.js';

const POLL_MS = 250;
/** How long a server gets: for noticing, for each second that the command took, and for each megabyte to fetch or store. */
const PATIENCE = { ms: 15_000, forEachMs: 5, forEachMegabyteMs: 200 };
/** After no answer, nothing is asked of that remote for this long. */
const UNATTENDED_MS = 60 * 60_000;

/** A number that no archive has, under which things that are alike share a reference version. */
export function lineageOf(name: string): number {
  return 2 ** 48 + createHash('sha256').update(name).digest().readUIntBE(0, 6);
}

/**
 * Operation shipping, as the first step of a push. It asks the remote's server to make the bytes of versions, and waits.
 * The push then finds them there, or else sends them: so no version counts as pushed on the strength of a log.
 */
export class Shipping {
  private readonly unattendedUntil = new Map<string, number>();

  constructor(
    private readonly dependencies: Dependencies,
    private readonly rerun: Rerun,
    private readonly preparation: Preparation,
    private readonly signal: AbortSignal,
  ) {}

  /** Returns how many contents the server has made. */
  async run(replica: Replica): Promise<number> {
    const { remoteState } = replica;
    const { operations, config, holds, records } = remoteState.volume;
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
        if (operation && this.pays(replica, operation, savingOf(operation, outputs, config.replayPriceSent)))
          made += await this.ship(replica, operation, outputs);
      } catch (error) {
        // Something that it needs has gone, so its versions go by value.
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

  /** A program's dependencies are sent once the savings that were passed up for want of them would have paid for them. */
  private pays(replica: Replica, operation: Operation, saving: number): boolean {
    if (saving <= 0) return false;
    const { records } = replica.remoteState.volume;
    const counter = `forgone${replica.remoteState.record.node}-${lineageOf(programOf(operation.command))}`;
    const cost = costOf(
      this.rerun.logOf(operation).files.filter((file) => isDependency(file) && !this.idOn(replica, file)),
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
    for (const file of this.rerun.logOf(operation).files.filter(({ isInput }) => isInput)) {
      const version = versions.get(inVolume(file.path, nameOf(operation.mountPoint)) ?? '');
      inputs.push(await (version ? uploader.send(version) : this.sendDependency(replica, uploader, file)));
      bytes += version ? contents.length(version.content) : file.size;
    }
    const job: Job = {
      id: randomBytes(8),
      log: await uploader.send({ archive: lineageOf(programOf(operation.command)), number: 0, content: operation.log }),
      inputs,
      outputs: outputs.map((output) => ({ path: bytesOf(machinePath(operation, output)), digest: output.digest })),
      milliseconds: operation.milliseconds,
    };
    const patience = PATIENCE.ms + PATIENCE.forEachMs * job.milliseconds + (PATIENCE.forEachMegabyteMs * bytes) / 1e6;
    const answer = await this.ask(replica, job, { ...BLANK_ENTRY, blobs: await uploader.finish() }, patience);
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
    patience: number,
  ): Promise<Answer | undefined> {
    const { remoteState } = replica;
    let answer: Answer | undefined;
    replica.onEntry = ({ answers }): void => void (answer ??= answers.find(({ id }) => id.equals(job.id)));
    await commit(replica, { ...entry, jobs: [job] });
    const [deadline, { epoch }] = [performance.now() + patience, replica.position];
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
