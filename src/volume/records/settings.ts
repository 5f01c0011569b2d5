import { DEFAULT_STORAGE, type StorageSettings } from '../../archive/background/rounds.js';
import { YoreError } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import { segmentOf } from '../../store/minor.js';
import { messageCodec } from '../../store/schema.js';
import type { Store } from '../../store/store.js';
import { SETTINGS } from './well-known-nodes.js';
import { parseSpan } from '../times.js';

/** Each rule is off if undefined. Spans are in microseconds. */
export interface RetentionRules {
  readonly keepLast: number | undefined;
  readonly keepWithin: number | undefined;
  readonly keepHourly: number | undefined;
  readonly keepDaily: number | undefined;
  readonly keepWeekly: number | undefined;
  readonly keepMonthly: number | undefined;
  /** In bytes. */
  readonly maxSize: number | undefined;
}

export interface SettingValues extends StorageSettings, RetentionRules {
  readonly policy: 'close' | 'write' | 'none' | 'eidetic';
  readonly writeBack: boolean;
  readonly sync: 'off' | 'push' | 'on';
  /** In microseconds. */
  readonly syncDelay: number;
  readonly referenceStore: number;
  /** In bytes. Undefined if nothing is to be evicted. */
  readonly localSize: number | undefined;
  readonly dropBytes: boolean;
  readonly shipOperations: boolean;
  /** In microseconds. */
  readonly materializationDelay: number;
  /** The bytes that one second of replay is worth. */
  readonly replayPriceStored: number;
  readonly replayPriceSent: number;
  readonly replayMemory: number;
}

/** The syntax of a setting's value. */
interface Form<T> {
  /** Describes the syntax, for an error message. */
  readonly expected: string;
  /** Null if the text is not of this form. */
  readonly parse: (text: string) => T | null;
}

interface Definition<T> extends Form<T> {
  readonly name: string;
  readonly fallback: string;
  readonly help: string;
}

function oneOf<T extends string>(...choices: T[]): Form<T> {
  return { expected: choices.join(' or '), parse: (text) => choices.find((choice) => choice === text) ?? null };
}

function between(least: number, most: number): Form<number> {
  const parse = (text: string): number | null =>
    /^\d+$/.test(text) && Number(text) >= least && Number(text) <= most ? Number(text) : null;
  return { expected: `a whole number from ${least} to ${most}`, parse };
}

const SWITCH: Form<boolean> = {
  expected: 'on or off',
  parse: (text) => (/^(on|true|yes)$/i.test(text) ? true : /^(off|false|no)$/i.test(text) ? false : null),
};

const SPAN: Form<number> = { expected: 'a span such as 12h, 30d or 1y', parse: (text) => parseSpan(text) || null };

function parseBytes(text: string): number | null {
  const [, count, unit = ''] = /^(\d+(?:\.\d+)?) ?(?:([KMGT])i?)?B?$/i.exec(text) ?? [];
  const bytes = Math.floor(Number(count) * 1024 ** (unit === '' ? 0 : 1 + 'KMGT'.indexOf(unit.toUpperCase())));
  return Number.isSafeInteger(bytes) ? bytes : null;
}

const BYTES: Form<number> = { expected: 'a number of bytes, such as 0, 76K or 2M', parse: parseBytes };

const SIZE: Form<number> = {
  expected: 'a size of at least 1M, such as 500M or 20G',
  parse: (text) => ((parseBytes(text) ?? 0) >= 1024 ** 2 ? parseBytes(text) : null),
};

/** A retention rule or another limit, which is off unless it is set. */
function rule(
  name: string,
  help: string,
  { expected, parse }: Form<number> = between(1, 1_000_000),
): Definition<number | undefined> {
  return {
    name,
    help,
    fallback: 'off',
    expected: `off or ${expected}`,
    parse: (text) => (text === 'off' ? undefined : parse(text)),
  };
}

const DEFINITIONS: { [Key in keyof SettingValues]: Definition<SettingValues[Key]> } = {
  policy: {
    name: 'policy',
    fallback: 'close',
    help: 'what makes a version',
    ...oneOf('close', 'write', 'none', 'eidetic'),
  },
  writeBack: { name: 'write-back', fallback: 'on', help: 'update an imported folder when it is unmounted', ...SWITCH },
  sync: {
    name: 'sync',
    fallback: 'off',
    help: 'push and pull by itself while mounted, or only push',
    ...oneOf('off', 'on', 'push'),
  },
  syncDelay: { name: 'sync-delay', fallback: '10s', help: 'from a save to its push, and between polls', ...SPAN },
  referenceStore: {
    name: 'reference-store',
    fallback: '1G',
    help: 'the most to hold, for each remote, to make deltas against',
    ...SIZE,
  },
  localSize: rule('local-size', 'above this size, leave old versions only on a remote that has them', SIZE),
  dropBytes: {
    name: 'drop-bytes',
    fallback: 'off',
    help: 'keep old versions only as the commands that made them, at a risk',
    ...SWITCH,
  },
  shipOperations: {
    name: 'ship-operations',
    fallback: 'off',
    help: "push logs for 'yore serve' to replay, where that is cheaper",
    ...SWITCH,
  },
  materializationDelay: {
    name: 'materialization-delay',
    fallback: '60s',
    help: 'the longest chain of replays that a version may need',
    ...SPAN,
  },
  replayPriceStored: {
    name: 'replay-price-stored',
    fallback: '10K',
    help: 'the stored bytes that a second of replay is worth',
    ...BYTES,
  },
  replayPriceSent: { name: 'replay-price-sent', fallback: '76K', help: 'the sent bytes that it is worth', ...BYTES },
  replayMemory: {
    name: 'replay-memory',
    fallback: '4G',
    help: 'the most memory for each process of a replay',
    ...SIZE,
  },
  keepLast: rule('keep-last', 'keep this many of the latest versions of each file'),
  keepWithin: rule('keep-within', 'keep whatever was current within this span', SPAN),
  keepHourly: rule('keep-hourly', 'keep the last version of this many hours that have one'),
  keepDaily: rule('keep-daily', 'likewise for days'),
  keepWeekly: rule('keep-weekly', 'likewise for weeks'),
  keepMonthly: rule('keep-monthly', 'likewise for months'),
  maxSize: rule('max-size', 'drop the oldest versions while the store is larger than this', SIZE),
  method: {
    name: 'method',
    fallback: DEFAULT_STORAGE.method,
    help: 'which way new deltas point',
    ...oneOf('reverse', 'forward'),
  },
  clusterLength: {
    name: 'cluster-length',
    fallback: `${DEFAULT_STORAGE.clusterLength}`,
    help: 'the most versions in a chain of reverse deltas',
    ...between(1, 200),
  },
  sourceBuffer: {
    name: 'source-buffer',
    fallback: 'off',
    help: 'let reverse deltas copy from recent patches',
    ...SWITCH,
  },
};

const RECORD = segmentOf(messageCodec<{ values: Record<string, string> }>('Settings'));

export interface SettingInfo {
  readonly name: string;
  readonly value: string;
  readonly isDefault: boolean;
  readonly help: string;
}

/** A store's settings, which it keeps from one mount to the next. */
export class Settings {
  values: SettingValues;

  constructor(private readonly store: Store) {
    this.values = this.parse();
  }

  list(): SettingInfo[] {
    const stored = this.stored();
    return Object.values(DEFINITIONS).map(({ name, fallback, help }) => ({
      name,
      value: stored[name] ?? fallback,
      isDefault: !(name in stored),
      help,
    }));
  }

  /** Applies all the changes, or none if one is invalid. A value of undefined restores the default. */
  change(changes: Readonly<Record<string, string | undefined>>): void {
    const values = { ...this.stored() };
    for (const [name, text] of Object.entries(changes)) {
      const definition = Object.values(DEFINITIONS).find((other) => other.name === name);
      if (!definition) throw new YoreError('USAGE', `There is no setting '${name}'. Run 'yore config' to see them.`);
      if (text !== undefined && definition.parse(text) === null)
        throw new YoreError('USAGE', `${name} takes ${definition.expected}, not '${text}'.`);
      if (text === undefined) delete values[name];
      else values[name] = text;
    }
    if (JSON.stringify(values) !== JSON.stringify(this.stored())) this.store.put(SETTINGS, RECORD, { values });
    this.values = this.parse();
  }

  private stored(): Record<string, string> {
    return unlessDamaged(() => this.store.get(SETTINGS, RECORD))?.values ?? {};
  }

  private parse(): SettingValues {
    const stored = this.stored();
    const entries = Object.entries(DEFINITIONS).map(([key, definition]) => {
      const value = definition.parse(stored[definition.name] ?? definition.fallback);
      return [key, value === null ? definition.parse(definition.fallback) : value];
    });
    return Object.fromEntries(entries) as SettingValues;
  }
}
