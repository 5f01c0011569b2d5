/** Prints what `yore grep` and `yore find` find, as it comes. */
import type { Progress } from '../../async/progress.js';
import type { Output } from '../../daemon/channels.js';
import { codeOf, messageOf, YoreError } from '../../errors.js';
import type { Finding, Unsearched, VersionRanges } from '../../search/types.js';
import { EXIT, failWith } from './failure.js';
import { escapeControls, jsonLine, jsonPath, printablePath } from './output.js';
import { tell, withProgress } from './progress.js';

/** Beyond this, the parts that were not searched are only counted, except in JSON. Damage is always named. */
const MOST_NAMED = 20;

export interface FindingsFormat<Found> {
  /** The key of the list in JSON. Undefined for text. */
  readonly jsonKey: string | undefined;
  readonly asJson: (found: Found) => object;
  /** Must be safe for a terminal. */
  readonly asLine: (found: Found) => string;
}

/** Such as `1-3,7`. */
export function formatRanges(ranges: VersionRanges): string {
  return ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(',');
}

/** Resolves once the reader has room for more. Rejects with EPIPE if it takes no more. */
async function write(text: string): Promise<void> {
  if (text === '') return;
  if (process.stdout.isTTY) tell([]);
  // The listener on stdout reports the error, unless it is only that the reader has seen enough.
  if (await new Promise((resolve) => process.stdout.write(text, resolve)))
    throw new YoreError('EPIPE', 'The reader has gone.');
}

function notice({ path, versions, message }: Unsearched): string {
  const isOne = versions?.length === 1 && versions[0]![0] === versions[0]![1];
  const which = versions ? `, version${isOne ? '' : 's'} ${formatRanges(versions)}` : '';
  return `yore: not searched: ${printablePath(path)}${which}: ${escapeControls(message)}`;
}

class Printer<Found> {
  count = 0;
  private readonly unsearched: Unsearched[] = [];
  private unnamed = 0;

  constructor(private readonly format: FindingsFormat<Found>) {}

  async print(findings: readonly Finding<Found>[]): Promise<void> {
    const { jsonKey, asJson, asLine } = this.format;
    let text = '';
    for (const finding of findings) {
      if ('unsearched' in finding) this.note(finding.unsearched);
      else {
        const lead = this.count++ === 0 ? `{"${jsonKey}": [` : ',';
        text += jsonKey ? `${lead}\n  ${jsonLine(asJson(finding.found))}` : `${asLine(finding.found)}\n`;
      }
    }
    await write(text);
  }

  /** `error` says why the search ended early. */
  async end(error?: string): Promise<void> {
    const { jsonKey } = this.format;
    if (this.unnamed > 0) tell([`yore: not searched: versions of ${this.unnamed} more files; --json lists them`]);
    if (this.unsearched.some(({ reason }) => reason === 'damaged')) tell(["Run 'yore check' to see all the damage."]);
    if (!jsonKey) return;
    const unsearched = this.unsearched.map((part) => ({ ...part, ...jsonPath(part.path) }));
    const opening = this.count === 0 ? `{"${jsonKey}": [` : '\n';
    await write(`${opening}], ${jsonLine({ unsearched, error }).slice(1)}\n`);
  }

  private note(part: Unsearched): void {
    if (this.unsearched.push(part) <= MOST_NAMED || part.reason === 'damaged') tell([notice(part)]);
    else this.unnamed++;
    if (part.reason !== 'skipped') failWith(part.reason === 'damaged' ? EXIT.damage : EXIT.failed);
  }
}

/**
 * Runs a search and prints its findings, and returns how many it printed. What could not be searched is named on stderr,
 * and sets the exit code. A reader that stops early ends the search.
 */
export async function printFindings<Found>(
  format: FindingsFormat<Found>,
  search: (progress: Progress, output: Output) => Promise<unknown>,
): Promise<number> {
  const printer = new Printer(format);
  const output: Output = (bytes) => printer.print(JSON.parse(Buffer.from(bytes).toString()) as Finding<Found>[]);
  try {
    await withProgress('Searching', (progress) => search(progress, output));
    await printer.end();
  } catch (error) {
    if (codeOf(error) === 'EPIPE') return printer.count;
    if (printer.count > 0) await printer.end(messageOf(error)).catch(() => undefined);
    throw error;
  }
  return printer.count;
}
