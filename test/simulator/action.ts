/** What an action or a fault is made of. catalog.ts lists them all. */
import type { Feature } from './catalog.js';
import type { Device } from './device.js';
import type { Random } from './random.js';

/** What a step's parameters are chosen from. They never depend on earlier steps, so any step can be left out. */
export interface Choices {
  readonly random: Random;
  /** One of the few paths, and of the sizes, that this seed uses. */
  path(): string;
  size(): number;
}

export interface Action<Parameters = object> {
  /** A seed takes the action only if it has all of these. */
  readonly features: readonly Feature[];
  readonly weight: number;
  /** The device is mounted or unmounted first, unless this is `any`. */
  readonly needs: 'mounted' | 'unmounted' | 'any';
  choose(choices: Choices): Parameters;
  /** Does nothing if the step makes no sense just now. `random` is the step's own, for its bytes and the like. */
  run(device: Device, parameters: Parameters, random: Random): unknown;
}

export function action<Parameters extends object>(definition: Action<Parameters>): Action<Parameters> {
  return definition;
}
