import type { Command } from 'commander';
import { call, requireFeature } from '../../daemon/client.js';
import type { ComparisonRequest, Difference, Side } from '../../daemon/comparison.js';
import { isFile, isFolder, isSymlink } from '../../volume/modes.js';
import { excludeOption, type ExcludeOptions } from '../arguments/exclude.js';
import { locateName } from '../arguments/locate.js';
import { statesOf } from '../arguments/moments.js';
import { aboutStore, type ReportOptions } from '../arguments/options.js';
import { jsonPath, printJson } from '../output/output.js';
import { isText, textOf } from '../arguments/paths.js';
import { targetOf } from '../arguments/version-path.js';
import { withProgress } from '../output/progress.js';

export function addDiff(program: Command): void {
  aboutStore(program.command('diff'))
    .description('show how a file or a folder changed, as a unified diff')
    .argument('<path>', 'a file or folder, which may have been deleted')
    .argument('[a]', 'a version, time or tag (default for a file: before its last change)')
    .argument('[b]', 'likewise (default: now)')
    .addOption(excludeOption())
    .action(run);
}

async function run(
  argument: string,
  a: string | undefined,
  b: string | undefined,
  options: ReportOptions & ExcludeOptions,
): Promise<void> {
  const target = await targetOf(locateName(argument, options.store));
  const { store, path } = target;
  const { from, to } = await statesOf(target, a, b);
  const { exclude } = options;
  if (exclude.length > 0) await requireFeature(store, '--exclude');
  // Loaded late, so that other commands do not pay for the library.
  const { forTerminal, UnifiedDiff } = await import('../output/unified.js');
  const unified = new UnifiedDiff();
  const inColour = !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  const changes: object[] = [];
  for await (const difference of differences(store, { path, from, to, exclude })) {
    const lines = [...unified.lines(difference)];
    const patch = lines.map(({ bytes }) => `${bytes}\n`).join('');
    if (options.json) changes.push(asJson(difference, patch));
    else if (
      !(await write(
        process.stdout.isTTY
          ? lines.map((line) => `${forTerminal(line, inColour)}\n`).join('')
          : Buffer.from(patch, 'latin1'),
      ))
    )
      return;
  }
  if (options.json) printJson({ ...jsonPath(path), changes });
}

async function* differences(store: string, request: ComparisonRequest): AsyncGenerator<Difference> {
  let after: string | undefined;
  do {
    const page = await withProgress('Comparing', () => call(store, 'compare', { ...request, after }));
    yield* page.differences;
    after = page.next;
  } while (after !== undefined);
}

/** Waits for a slow reader, and returns whether it is still there. */
function write(output: string | Buffer): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(output, (error) => resolve(!error)));
}

function asJson({ path, from, to }: Difference, patch: string): object {
  const side = (from ?? to)!;
  const describe = (one: Side | undefined): object | null => (one ? { ...one, bytes: undefined } : null);
  return {
    ...jsonPath(path),
    action: !from ? 'added' : !to ? 'deleted' : 'changed',
    kind: isFile(side) ? 'file' : isFolder(side) ? 'folder' : isSymlink(side) ? 'link' : 'other',
    from: describe(from),
    to: describe(to),
    patch: textOf(patch),
    ...(!isText(patch) && { patchHex: Buffer.from(patch, 'latin1').toString('hex') }),
  };
}
