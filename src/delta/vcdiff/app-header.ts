/**
 * Our application header, such as `yore source=1000 target=1200`. xdelta3 takes file names from a header that has
 * slashes in it, and ignores one that has none.
 */

/** In place of a target length that was not known in advance: the delta ends with its only empty window. */
export const STREAMED = 'streamed';

export interface Lengths {
  readonly source?: number | undefined;
  readonly target: number | typeof STREAMED;
  /** The start of the target's SHA-256, in hexadecimal. */
  readonly sha256?: string | undefined;
}

const OURS = /^yore(?: source=(\d+))? target=(\d+|streamed)(?: sha256=([0-9a-f]+))?(?: |$)/;

export function formatAppHeader({ source, target, sha256 }: Lengths): Buffer {
  return Buffer.from(
    `yore${source === undefined ? '' : ` source=${source}`} target=${target}${sha256 ? ` sha256=${sha256}` : ''}`,
    'latin1',
  );
}

/** Another program's header gives no lengths. */
export function parseAppHeader(text: string): Lengths | undefined {
  // A header with a slash is xdelta3's, whatever its files were called.
  const match = text.includes('/') ? null : OURS.exec(text);
  if (match === null) return undefined;
  const [, source, target, sha256] = match;
  return {
    source: source === undefined ? undefined : Number(source),
    target: target === STREAMED ? STREAMED : Number(target),
    sha256,
  };
}

/** The programs that xdelta3 unpacks its inputs with, by the letter that its header gives each. */
const UNPACKERS = new Map([
  ['B', 'bzip2'],
  ['G', 'gzip'],
  ['Y', 'xz'],
  ['Z', 'compress'],
]);

/**
 * Names the compression that xdelta3 undid before comparing, from its header `TARGET/LETTER[/SOURCE/LETTER]`. From its
 * release 3.2, the level of compression may follow the letter.
 */
export function unpackerOf(text: string): string | undefined {
  const fields = text.split('/');
  if (fields.length !== 2 && fields.length !== 4) return undefined;
  const named = (field = ''): string | undefined => UNPACKERS.get(field.replace(/\d$/, ''));
  return named(fields[1]) ?? named(fields[3]);
}
