/** Everything in one simulation. */
import type { Feature } from './catalog.js';
import { Device } from './device.js';
import { Network } from './host/network.js';
import { Scheduler } from './host/scheduler.js';
import { Known } from './model.js';

export class World {
  /** A simulation runs in a folder of its own. Paths get into the store, so it is always reached by the same one. */
  readonly root = '/proc/self/cwd';
  readonly scheduler: Scheduler;
  readonly network: Network;
  readonly known = new Known();
  readonly devices: Device[] = [];
  /** What happened, line by line. Two runs of one seed give the same. */
  readonly trace: string[] = [];
  /** The remote's key, once it has been made. */
  remoteKey: Buffer | undefined;

  constructor(
    seed: number,
    readonly features: readonly Feature[],
  ) {
    this.scheduler = new Scheduler(seed);
    this.network = new Network(this.scheduler);
  }

  /** Makes the device when it is first named. */
  device(name: string): Device {
    const found = this.devices.find((device) => device.name === name);
    return found ?? this.devices[this.devices.push(new Device(this, name)) - 1]!;
  }

  note(line: string): void {
    this.trace.push(line);
  }
}
