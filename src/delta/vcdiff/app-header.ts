/**
 * Our application header, such as `yore source=1000 target=1200`. xdelta3 takes file names from a header that has
 * slashes in it, and ignores one that has none.
 */

/** In place of a target length that was not known in advance: the delta ends with its only empty window. */
export const STREAMED = 'streamed';

export interface Lengths {
  readonly source?: number | undefined;
  readonly target: number | typeof STREAMED;
}

const OURS = /^yore(?: source=(\d+))? target=(\d+|streamed)(?: |$)/;

export function formatAppHeader({ source, target }: Lengths): Buffer {
  return Buffer.from(`yore${source === undefined ? '' : ` source=${source}`} target=${target}`, 'latin1');
}

/** Another program's header gives no lengths. */
export function parseAppHeader(text: string): Lengths | undefined {
  // A header with a slash is xdelta3's, whatever its files were called.
  const match = text.includes('/') ? null : OURS.exec(text);
  if (match === null) return undefined;
  const [, source, target] = match;
  return {
    source: source === undefined ? undefined : Number(source),
    target: target === STREAMED ? STREAMED : Number(target),
  };
}

/** The programs that xdelta3 unpacks its inputs with, by the letter that its header gives each. */
const UNPACKERS = new Map([
  ['B', 'bzip2'],
  ['G', 'gzip'],
  ['Y', 'xz'],
  ['Z', 'compress'],
]);

/** Names the compression that xdelta3 undid before comparing, from its header `TARGET/LETTER[/SOURCE/LETTER]`. */
export function unpackerOf(text: string): string | undefined {
  const fields = text.split('/');
  if (fields.length !== 2 && fields.length !== 4) return undefined;
  return UNPACKERS.get(fields[1]!) ?? UNPACKERS.get(fields[3] ?? '');
}
