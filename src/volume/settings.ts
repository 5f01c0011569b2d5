import { DEFAULT_STORAGE, type StorageSettings } from '../archive/background/rounds.js';
import { YoreError } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import { segmentOf } from '../store/minor.js';
import { messageCodec } from '../store/schema.js';
import type { Store } from '../store/store.js';
import { SETTINGS } from './places.js';

export type SettingValues = StorageSettings;

/** How a setting is written. */
interface Form<T> {
  /** What to write, for an error message. */
  readonly expected: string;
  /** Null if the text is not of this form. */
  parse(text: string): T | null;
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

const DEFINITIONS: { [Key in keyof SettingValues]: Definition<SettingValues[Key]> } = {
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

  /** Sets all or none. A value of undefined goes back to the default. */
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
