import type { Command } from 'commander';
import { createVcdiff } from '../../delta/vcdiff/create.js';
import { decodeVcdiff, measureVcdiff } from '../../delta/vcdiff/decode.js';
import { YoreError } from '../../errors.js';
import { openStream, STANDARD_STREAM, statIfPossible, withSource } from '../arguments/input-file.js';
import { jsonOption } from '../arguments/options.js';
import { withReadablePath } from '../arguments/readable-path.js';
import {
  isStdout,
  refuseOversize,
  refuseReplacing,
  refuseSharedStdout,
  refuseTerminal,
  writeOutput,
} from '../output/output-file.js';
import { formatBytes, print, printJson } from '../output/output.js';
import { withProgress } from '../output/progress.js';

interface Options {
  readonly json?: boolean;
}

interface Sizes {
  readonly sourceBytes: number;
  readonly targetBytes: number;
  readonly deltaBytes: number;
}

export function addDelta(program: Command): void {
  const delta = program.command('delta').description('make or apply a VCDIFF delta between two plain files');
  delta
    .command('create')
    .description('write the delta that turns one file into another')
    .argument('<old>', 'the file that the receiver has')
    .argument('<new>', `the file to describe, or ${STANDARD_STREAM} for stdin`)
    .argument('<out>', `where to write the delta, or ${STANDARD_STREAM} for stdout`)
    .action(takingVersions(create));
  delta
    .command('apply')
    .description("rebuild a file from an older one and a delta, yore's or that of 'xdelta3 -S none'")
    .argument('<old>', 'the file that the delta was made from')
    .argument('<delta>', `the delta, or ${STANDARD_STREAM} for stdin`)
    .argument('<out>', `where to write the result, which may be <old>, or ${STANDARD_STREAM} for stdout`)
    .action(takingVersions(apply));
  for (const command of delta.commands) command.addOption(jsonOption());
}

type Action = (first: string, second: string, out: string, options: Options) => Promise<void>;

/** Either input may be the path of a version. */
function takingVersions(action: Action): Action {
  return (first, second, out, options) =>
    withReadablePath(first, (one) => withReadablePath(second, (other) => action(one, other, out, options)));
}

async function create(oldPath: string, newPath: string, out: string, options: Options): Promise<void> {
  const report = reporter(
    out,
    options,
    (sizes) => `${formatBytes(sizes.deltaBytes)}, for a file of ${formatBytes(sizes.targetBytes)}`,
  );
  refuseTerminal(out);
  refuseReplacing(out, [oldPath, newPath]);
  const sizes = await withSource(oldPath, (source) =>
    withProgress('Comparing', async (show) => {
      const target = openStream(newPath);
      // A stream is likely to be about as long as the file that it replaces.
      const total = source.length + (target.length ?? source.length);
      const progress = (sourceDone: number, targetDone: number): void => show(sourceDone + targetDone, total);
      const deltaBytes = await writeOutput(
        out,
        createVcdiff({ source, target: target.chunks, targetLength: target.length, progress }),
      );
      return { sourceBytes: source.length, targetBytes: target.bytesRead(), deltaBytes };
    }),
  );
  report(sizes);
}

async function apply(oldPath: string, deltaPath: string, out: string, options: Options): Promise<void> {
  const report = reporter(
    out,
    options,
    (sizes) => `${formatBytes(sizes.targetBytes)}, from a delta of ${formatBytes(sizes.deltaBytes)}`,
  );
  refuseSameDisk(oldPath, out);
  const sizes = await withSource(oldPath, (source) =>
    withProgress('Applying', async (show) => {
      const delta = openStream(deltaPath);
      // A file can be read twice, so most faults are found before anything is written.
      const length =
        delta.length === undefined ? undefined : await measureVcdiff(openStream(deltaPath).chunks, source.length);
      if (length !== undefined) refuseOversize(out, length);
      const targetBytes = await writeOutput(out, async function* (readTarget) {
        let done = 0;
        for await (const window of decodeVcdiff({ delta: delta.chunks, source, readTarget })) {
          yield window;
          show((done += window.length), length ?? source.length);
        }
      });
      return { sourceBytes: source.length, targetBytes, deltaBytes: delta.bytesRead() };
    }),
  );
  report(sizes);
}

/** A disk cannot be replaced by a rename, so writing it would destroy what later copies read. */
function refuseSameDisk(oldPath: string, out: string): void {
  const [source, output] = [oldPath, out].map(statIfPossible);
  if (source?.isBlockDevice() && output?.isBlockDevice() && source.rdev === output.rdev) {
    throw new YoreError('USAGE', `${out} is the disk that the delta reads from; write the result elsewhere`);
  }
}

/** Nothing is reported when stdout holds the output itself. */
function reporter(out: string, { json }: Options, describe: (sizes: Sizes) => string): (sizes: Sizes) => void {
  refuseSharedStdout(out, json);
  if (isStdout(out)) return () => undefined;
  return (sizes) => (json ? printJson(sizes) : print([`Wrote ${out}: ${describe(sizes)}`]));
}
