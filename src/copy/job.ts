/** What one side of a copy is to do, and the counts and messages that report what it did. */
import type { InPlace } from '../delta/block-commands.js';
import { PathList } from '../plain/report.js';
import type { Progress } from '../async/progress.js';
import type { Pause } from '../plain/streams.js';
import { Exclusion } from '../volume/api/listings.js';
import type { Name } from '../volume/file-system.js';
import type { Message } from './messages.js';

export interface Settings extends InPlace {
  readonly inPlace: boolean;
  readonly checksum: boolean;
  readonly delete: boolean;
  readonly dryRun: boolean;
  /** Patterns, from the top of the source, for what is neither sent nor changed at the destination. */
  readonly exclude?: readonly Name[];
}

export const ACTIONS = ['create', 'update', 'delete'] as const;

export interface Change {
  readonly action: (typeof ACTIONS)[number];
  readonly path: Name;
}

export type Counts = { -readonly [K in Exclude<keyof Message<'counts'>, 'kind'>]: number };

export interface Hooks {
  readonly progress?: Progress;
  readonly pause?: Pause;
  /** Device nodes give access to hardware, so they are made only for a source in this very process. */
  readonly makesDevices?: boolean;
}

export class Job {
  readonly counts: Counts = {
    files: 0,
    deleted: 0,
    failed: 0,
    retries: 0,
    fileBytes: 0,
    literalBytes: 0,
    cycleBytes: 0,
    writtenBytes: 0,
    indexBytes: 0,
    memoryBytes: 0,
  };
  readonly failures = new PathList('These could not be copied:');
  readonly notices: string[] = [];
  /** Kept only for a dry run. */
  readonly changes: Change[] = [];
  readonly pause: Pause;
  readonly exclusion: Exclusion;

  constructor(
    readonly settings: Settings,
    readonly hooks: Hooks = {},
  ) {
    this.exclusion = new Exclusion(settings.exclude);
    this.pause = hooks.pause ?? (() => undefined);
  }

  note(action: Change['action'], path: Name): void {
    if (this.settings.dryRun) this.changes.push({ action, path });
  }
}
