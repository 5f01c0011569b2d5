import { setTimeout as sleep } from 'node:timers/promises';
import { addFromStream } from '../archive/storage-forms.js';
import { codeOf, type Log, messageOf, YoreError } from '../errors.js';
import { deviceName } from '../remote/catalog.js';
import { type Answer, BLANK_ENTRY, type Blob, type Entry, type Job, keyOf } from '../remote/format/records.js';
import type { Remote } from '../remote/format/remote.js';
import { Downloader } from '../remote/state/downloader.js';
import { RemoteState } from '../remote/state/remote-state.js';
import { Replica } from '../remote/state/replica.js';
import { Uploader } from '../remote/state/uploader.js';
import { commit } from '../remote/sync/push.js';
import { numberKey } from '../store/keys.js';
import { TimeSlicer } from '../async/time-slicer.js';
import { NO_BYTES } from '../store/schema.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { decodeLog, nameOf } from './log.js';
import { ifReproduced, timeLimit } from './replayer.js';
import { withScratch } from './scratch.js';
import { pseudoArchiveOf } from './shipping.js';
import { windowsIn, windowsOf, writeWindows } from './streams.js';
import { replay } from './trace/replay.js';

const POLL_MS = 500;
const RETRY_MS = 10_000;
/** No device is still waiting for a job that is older than this. */
const STALE_MS = 60 * 60_000;
const MOST_CACHED_BYTES = 4 * 1024 ** 3;
const MOST_LOG_BYTES = 128 * 1024 * 1024;

export interface ServeOptions {
  /** Whether the logs of a device, by its id, may be run here. */
  readonly allows: (device: string) => boolean;
  readonly mostMs: number;
  readonly memoryBytes: number;
  readonly log: Log;
  readonly signal: AbortSignal;
}

/**
 * `yore serve`: replays the logs that devices push, and uploads each output whose hash matches. Its volume is only a
 * cache.
 */
export class Server {
  private readonly replica: Replica;
  private readonly downloader: Downloader;
  private readonly jobs = new Map<string, { job: Job; device: string }>();

  constructor(
    private readonly volume: VolumeApi,
    remote: Remote,
    private readonly options: ServeOptions,
  ) {
    this.replica = new Replica(
      RemoteState.add(volume, { url: 'served' }, NO_BYTES, false),
      remote,
      new TimeSlicer(volume.store, options.signal),
    );
    this.replica.onEntry = (entry): void => this.trackJobs(entry);
    this.downloader = new Downloader(this.replica);
  }

  /** Serves until `signal` aborts. While the remote is unreachable, it keeps retrying. */
  async run(onReady?: () => void): Promise<void> {
    const { log, signal } = this.options;
    await this.replica.follow();
    onReady?.();
    while (!signal.aborted) {
      try {
        await this.answerJobs();
        await sleep(POLL_MS, undefined, { signal });
      } catch (error) {
        if (signal.aborted) return;
        if (!['UNREACHABLE', 'EBUSY', 'ESTALE'].includes(codeOf(error) ?? '')) throw error;
        log(messageOf(error));
        await sleep(RETRY_MS, undefined, { signal }).catch(() => undefined);
      }
    }
  }

  private async answerJobs(): Promise<void> {
    const { replica, volume, options } = this;
    await replica.follow();
    for (const [key, { job, device }] of this.jobs) {
      const uploader = new Uploader(replica, (blobs: Blob[]) => commit(replica, { ...BLANK_ENTRY, blobs }, false));
      const answer: Answer = await this.runJob(job, device, uploader).then(
        (contents) => ({ id: job.id, contents, refusal: '' }),
        (error: unknown) => {
          if (options.signal.aborted || codeOf(error) === 'UNREACHABLE') throw error;
          return { id: job.id, contents: [], refusal: messageOf(error).split('\n')[0]! };
        },
      );
      await commit(replica, { ...BLANK_ENTRY, blobs: await uploader.finish(), answers: [answer] }, false);
      this.jobs.delete(key);
      const same = answer.contents.filter(({ length }) => length > 0).length;
      options.log(
        `device ${device}: ${answer.refusal || `${same} of ${job.outputs.length} outputs came out the same`}`,
      );
      volume.holds.release('made');
      if (volume.store.storedBytes() > MOST_CACHED_BYTES) this.downloader.release();
    }
  }

  private trackJobs({ jobs, answers, device }: Entry): void {
    if (device && Date.now() - device.time / 1000 < STALE_MS)
      for (const job of jobs) this.jobs.set(keyOf(job.id), { job, device: deviceName(device.id) });
    for (const { id } of answers) this.jobs.delete(keyOf(id));
  }

  private async runJob(job: Job, device: string, uploader: Uploader): Promise<Buffer[]> {
    const { volume, downloader, options } = this;
    const { contents } = volume;
    if (!options.allows(device)) throw new YoreError('EPERM', 'the server does not allow this device');
    if (this.replica.reader.get(job.log).size > MOST_LOG_BYTES) throw new YoreError('EFBIG', 'its log is too large');
    const log = decodeLog(contents.bytes(await downloader.fetch(job.log)));
    const ids = new Map(
      log.files.filter(({ isInput }) => isInput).map(({ path }, i) => [path, job.inputs[i] ?? NO_BYTES]),
    );
    const provide = async ({ path }: { path: string }, to: Buffer): Promise<void> =>
      writeWindows(to, windowsOf(contents, await downloader.fetch(ids.get(path) ?? NO_BYTES)));
    const { memoryBytes, signal, mostMs } = options;
    const caps = { timeoutMs: Math.min(mostMs, timeLimit(job.milliseconds)), memoryBytes, signal };
    return withScratch(volume.store.folder, (scratch) =>
      replay(log, { scratch, provide, ...caps }, async (outcome) => {
        const made: Buffer[] = [];
        for (const { path, digest } of job.outputs) {
          let id = NO_BYTES;
          await ifReproduced(outcome, nameOf(path), digest, async (file) => {
            const content = await addFromStream(contents, windowsIn(file), (node) =>
              volume.holds.set(`made${numberKey(node)}`, node),
            );
            id = await uploader.send({ archive: pseudoArchiveOf(`${device} ${nameOf(path)}`), number: 0, content });
          });
          made.push(id);
        }
        return made;
      }),
    );
  }
}
