/** Runs a recorded command again, in a sandbox that has only what the command used. */
import { mkdir, mkdtemp, type FileHandle } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { messageOf, YoreError } from '../../errors.js';
import type { Name } from '../../volume/file-system.js';
import type { Recording } from './recording.js';
import { buildRoot, checkRecording, openInRoot, removeTree, type Provide } from './root.js';
import { runSandbox, type Limits } from './sandbox.js';
import { findTracer } from './tools.js';
import { writeFields, writeSecret } from './trace-files.js';

export interface ReplayOptions extends Limits {
  /** A folder that exists, on a file system that lets programs run. */
  scratch: string;
  /** Writes an input's bytes to a new file. It must be a copy and not a link: the replay may change it. */
  provide: Provide;
  /** A copy of the tracer to use, in place of building this release's. */
  tracer?: string;
}

export interface ReplayOutcome {
  /** How long the command ran, without the time that it took to provide its inputs. */
  milliseconds: number;
  /** Gives a regular file as the replay left it, for the caller to close. */
  open(path: Name): Promise<FileHandle | undefined>;
}

async function writeJob(job: string, { argv, env, cwd, setup, calls }: Recording): Promise<void> {
  await mkdir(job, 0o700);
  await writeFields(join(job, 'argv'), argv);
  await writeFields(join(job, 'env'), env);
  await writeFields(join(job, 'cwd'), [cwd]);
  await writeSecret(join(job, 'setup'), setup);
  await writeSecret(join(job, 'calls'), calls);
}

/** The replay's files exist until the promise of `inspect` resolves or rejects. The caller must check their bytes. */
export async function replay<T>(
  recording: Recording,
  options: ReplayOptions,
  inspect: (outcome: ReplayOutcome) => Promise<T>,
): Promise<T> {
  checkRecording(recording);
  const { stopAt } = options;
  if (stopAt !== undefined && !(Number.isSafeInteger(stopAt) && stopAt > 0)) {
    throw new YoreError('ERANGE', `There is no call ${stopAt}: calls are numbered from 1.`);
  }
  const tracer =
    options.tracer ??
    (await findTracer().catch((error: unknown) => {
      throw new YoreError('ENOTSUP', `Cannot replay: ${messageOf(error)}.`, { cause: error });
    }));
  const folder = await mkdtemp(resolve(options.scratch, 'replay-'));
  try {
    const layout = { tracer, root: join(folder, 'root'), job: join(folder, 'job') };
    await writeJob(layout.job, recording);
    await buildRoot(layout.root, recording.files, options.provide, options.signal);
    const start = performance.now();
    await runSandbox(layout, options);
    return await inspect({ milliseconds: performance.now() - start, open: (path) => openInRoot(layout.root, path) });
  } finally {
    await removeTree(folder);
  }
}
