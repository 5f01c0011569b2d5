import { PassThrough } from 'node:stream';
import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { locateName } from '../arguments/locate.js';
import { statesOf } from '../arguments/moments.js';
import { aboutStore, type ReportOptions } from '../arguments/options.js';
import { textOf } from '../arguments/paths.js';
import { targetOf } from '../arguments/version-path.js';
import { isStdout, refuseReplacing, refuseSharedStdout, refuseTerminal, writeOutput } from '../output/output-file.js';
import { formatBytes, jsonPath, print, printJson } from '../output/output.js';

export function addExtract(program: Command): void {
  aboutStore(program.command('extract'))
    .description("write a VCDIFF delta from one of a file's versions to another")
    .usage('[options] <path> <a> <b> <out>')
    .argument('<path>', 'a file, which may have been deleted; or the path of a version, which stands for <a> too')
    .argument('<a>', 'the version, time or tag that the delta starts from')
    .argument('<b>', 'the one that it makes, which may be the older')
    .argument('[out]', 'where to write the delta, or - for stdout')
    .option('--checksums', 'read version B to add checksums, so that xdelta3 too refuses a wrong source')
    .option('--no-checksums', 'never do, even if no SHA-256 of version B is stored')
    .action(run);
}

async function run(
  argument: string,
  a: string,
  third: string,
  fourth: string | undefined,
  options: ReportOptions & { checksums?: boolean },
  command: Command,
): Promise<void> {
  const [b, out] = fourth === undefined ? [undefined, third] : [third, fourth];
  refuseSharedStdout(out, options.json);
  if (b !== undefined) refuseReplacing(out, [argument]);
  const target = await targetOf(locateName(argument, options.store));
  if (b === undefined && !target.when) command.error("error: missing required argument 'out'");
  refuseTerminal(out);
  refuseReplacing(out, [target.realPath === undefined ? argument : textOf(target.realPath)]);
  const { store, path } = target;
  const { from, to = { version: 'latest' } } = await statesOf(target, a, b);
  const params = { path, from: from!, to, checksums: options.checksums };
  const delta = new PassThrough();
  // A failure is thrown where the stream is read, even if it comes before that has begun.
  delta.on('error', () => undefined);
  const output = (bytes: Uint8Array): Promise<void> =>
    new Promise((resolve, reject) => delta.write(bytes, (error) => (error ? reject(error) : resolve())));
  const extracting = call(store, 'extract', params, undefined, output).then(
    () => delta.end(),
    (error: Error) => delta.destroy(error),
  );
  const deltaBytes = await writeOutput(out, delta).finally(() => (delta.destroy(), extracting));
  if (options.json) printJson({ ...jsonPath(path), deltaBytes });
  else if (!isStdout(out)) print([`Wrote ${out}: ${formatBytes(deltaBytes)}`]);
}
