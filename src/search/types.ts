/** What searches take and give. All of it survives JSON. Paths are from the volume's root. */
import type { When } from '../volume/api/history-queries.js';
import type { Name } from '../volume/file-system.js';

export interface Scope {
  /** A file or a folder, which may have been deleted. */
  readonly path: Name;
  /** Set to search only one version of the file, or the folder as it was at one moment. */
  readonly when?: When;
  /** The patterns of `--exclude`. */
  readonly exclude?: readonly Name[];
}

export interface Patterns {
  /** A line matches if any of these does. */
  readonly patterns: readonly string[];
  readonly ignoreCase?: boolean;
  /** Whether the patterns are plain text, and not regular expressions. */
  readonly fixed?: boolean;
  readonly wholeWords?: boolean;
}

export interface GrepRequest extends Scope, Patterns {
  /** Only versions that were saved after this moment. */
  readonly since?: number;
  /** Give each file once, without lines. */
  readonly pathsOnly?: boolean;
  /** Neither download nor replay anything. */
  readonly onlyLocal?: boolean;
}

export interface FindRequest extends Scope {
  readonly glob?: Name;
  readonly ignoreCase?: boolean;
  readonly onlyDeleted?: boolean;
}

/** Runs of version numbers, each as its first and its last, in rising order. */
export type VersionRanges = [number, number][];

/** A line of a file, or with `pathsOnly` just the file. */
export interface Match {
  readonly path: Name;
  readonly deleted: boolean;
  readonly versions?: VersionRanges;
  /** Its bytes, one in each character as in a name, without the line's end. UTF-16 has become UTF-8. */
  readonly line?: Name;
}

export interface FoundName {
  readonly path: Name;
  readonly kind: 'file' | 'folder';
  readonly deleted: boolean;
  /** The number of a file's latest version. */
  readonly version?: number;
}

/** A part of history that could not be searched. */
export interface Unsearched {
  readonly path: Name;
  /** Absent if the names or the versions at `path` could not be listed. */
  readonly versions?: VersionRanges;
  /** `skipped` is for what `onlyLocal` leaves out. */
  readonly reason: 'damaged' | 'unavailable' | 'skipped';
  readonly message: string;
}

export type Finding<Found> = { readonly found: Found } | { readonly unsearched: Unsearched };

/**
 * Takes the next findings, and resolves when more may be given. It rejects to end the search. While nothing is found it
 * is called with none now and then, so that it has the chance.
 */
export type Deliver<Found> = (findings: readonly Finding<Found>[]) => Promise<void>;

export interface GrepReport {
  readonly files: number;
  readonly versions: number;
  /** How many distinct contents were read. */
  readonly contents: number;
}
