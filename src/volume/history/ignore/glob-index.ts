import type { Name } from '../../file-system.js';
import { type Glob, literalsOf, matchesGlob } from './glob.js';

/** The longest piece of a glob's plain text that it is filed under. */
const KEY_BYTES = 6;
/** Globs beyond this many under one key count as unindexed. */
const MOST_PER_KEY = 16;

interface Entry {
  readonly glob: Glob;
  readonly rank: number;
}

/**
 * Finds the highest-ranked of many globs that matches a text, without trying them all. Each glob is filed under a
 * piece of its plain text (a prefix, a suffix or a part between wildcards), and is tried only on texts with that piece.
 */
export class GlobIndex {
  /** How many globs have no piece that sets them apart, so that a single search may have to try them all. */
  unindexed = 0;
  /** The ranks of the globs without wildcards. */
  private readonly exact = new Map<Name, number>();
  /** Each list is in order of rank. The key '' has the globs without plain text. */
  private readonly byKey = new Map<Name, Entry[]>();
  /** For each byte, the lengths of the keys that begin with it, as bits. */
  private readonly keyLengths = new Uint8Array(256);

  /** `rank` must be higher than any before it, and not negative. */
  add(glob: Glob, rank: number): void {
    const literals = literalsOf(glob);
    if (literals[0]?.length === glob.length) return void this.exact.set(literals[0], rank);
    const key = this.rarestKey(literals);
    const entries = this.byKey.get(key) ?? [];
    this.byKey.set(key, entries);
    if (entries.push({ glob, rank }) > MOST_PER_KEY || key === '') this.unindexed++;
    if (key !== '') this.keyLengths[key.charCodeAt(0)]! |= 1 << key.length;
  }

  /** The highest rank of a glob that matches `text`, or `floor` if none is higher than that. */
  highestMatch(text: Name, floor: number): number {
    let best = this.exact.size === 0 ? floor : Math.max(floor, this.exact.get(text) ?? floor);
    if (this.byKey.size === 0) return best;
    for (const entries of this.candidates(text))
      for (let i = entries.length - 1; i >= 0 && entries[i]!.rank > best; i--)
        if (matchesGlob(entries[i]!.glob, text)) best = entries[i]!.rank;
    return best;
  }

  private candidates(text: Name): Set<readonly Entry[]> {
    const found = new Set([this.byKey.get('') ?? []]);
    for (let at = 0; at < text.length; at++) {
      const lengths = this.keyLengths[text.charCodeAt(at)]!;
      for (let length = 1; lengths >> length !== 0; length++) {
        const entries = lengths & (1 << length) ? this.byKey.get(text.slice(at, at + length)) : undefined;
        if (entries) found.add(entries);
      }
    }
    return found;
  }

  /** The piece with the fewest globs filed under it so far. Of equals the longest wins, since fewer texts have it. */
  private rarestKey(literals: readonly Name[]): Name {
    let [rarest, fewest] = ['', Infinity];
    for (const literal of literals.toSorted((a, b) => b.length - a.length)) {
      for (let at = Math.max(0, literal.length - KEY_BYTES); at >= 0 && fewest > 0; at--) {
        const key = literal.slice(at, at + KEY_BYTES);
        const count = this.byKey.get(key)?.length ?? 0;
        if (count < fewest) [rarest, fewest] = [key, count];
      }
    }
    return rarest;
  }
}
