/** One machine: a store, the folder beneath its mount, a clock, and the daemon's life from mount to unmount or crash. */
import { PlainCopy } from '../../src/plain/plain-copy.js';
import { Remotes } from '../../src/remote/remotes.js';
import { Volume } from '../../src/volume/volume.js';
import type { OpenFile } from './actions/open-files.js';
import { EvictedCopies } from './evicted.js';
import { Files } from './files.js';
import { SimulatedDisk } from './host/disk.js';
import type { Process } from './host/scheduler.js';
import type { Undoable } from './invariants/undo.js';
import { Model } from './model.js';
import { PlainFolder } from './plain-folder.js';
import type { Random } from './random.js';
import type { World } from './world.js';

export interface Daemon {
  readonly volume: Volume;
  readonly files: Files;
  readonly plain: PlainCopy;
  readonly remotes: Remotes;
  readonly evicted: EvictedCopies;
}

export interface PlannedCrash {
  /** How many more disk calls and other pieces of I/O the device makes first. */
  after: number;
  /** Set for a power cut. It chooses what is left. */
  readonly power?: Random;
}

export class Device {
  readonly store: string;
  readonly disk: SimulatedDisk;
  readonly folder: PlainFolder;
  readonly model: Model;
  readonly clock = { offsetMs: 0 };
  /** The stretches of wall time that the clock has shown while it was wrong. */
  readonly wrongTimes: { from: number; to: number }[] = [];
  /** By the number of the program that holds each. */
  readonly openFiles = new Map<number, OpenFile>();
  process: Process;
  daemon: Daemon | undefined;
  plannedCrash: PlannedCrash | undefined;
  /** Set for the mount after a repair, since the record of which folder is the plain copy may be lost. */
  adopts = false;
  /** The job that the next undo is for. */
  undoable: Undoable | undefined;
  /** How the last daemon ended. */
  ending: 'new' | 'unmount' | 'kill' | 'power cut' = 'new';
  /** The settings that the volume may have: more than one set if a change of them was cut short. */
  settings: Record<string, string | undefined>[] = [{}];
  /** Those that it has had, any of which a damaged database may show again. */
  readonly pastSettings: Device['settings'] = [{}];
  /** The contents whose bytes a purge is checked to erase. */
  readonly secrets: Buffer[] = [];

  constructor(
    readonly world: World,
    readonly name: string,
  ) {
    this.store = `${world.root}/${name}/store`;
    this.disk = new SimulatedDisk(world.scheduler, this.store);
    this.folder = new PlainFolder(`${world.root}/${name}/folder`);
    this.model = new Model(world.known, () => world.scheduler.trueTime);
    this.process = this.spawn();
  }

  get volume(): Volume {
    return this.daemon!.volume;
  }

  get files(): Files {
    return this.daemon!.files;
  }

  get wallTime(): number {
    return this.world.scheduler.trueTime + this.clock.offsetMs;
  }

  /** What every opening of the store is given. */
  get storeOptions() {
    return { disk: this.disk.of(this.process), log: (line: string) => this.world.note(`  ${this.name} logs: ${line}`) };
  }

  /** Both throw `Crashed` if the device crashes meanwhile. */
  call<T>(work: () => T): T {
    return this.world.scheduler.call(this.process, work);
  }

  run<T>(work: () => T | Promise<T>): Promise<T> {
    return this.world.scheduler.run(this.process, work);
  }

  /** Like `call`, with faults and crashes held back. */
  look<T>(work: () => T): T {
    const { isSpared } = this.disk;
    const { evicted } = this.daemon ?? {};
    const wasServing = evicted?.isServing ?? false;
    this.disk.isSpared = true;
    if (evicted) evicted.isServing = true;
    try {
      return this.call(work);
    } finally {
      if (evicted) evicted.isServing = wasServing;
      this.disk.isSpared = isSpared;
    }
  }

  async spared<T>(work: () => Promise<T>): Promise<T> {
    const { isSpared } = this.disk;
    this.disk.isSpared = true;
    return work().finally(() => (this.disk.isSpared = isSpared));
  }

  /** Call it before an invariant reads, if contents may have been evicted or freed on the remote since. */
  async fetchEvicted(): Promise<void> {
    const { volume, evicted } = this.daemon!;
    if (this.look(() => volume.evictions.bytes) === 0) return;
    await this.spared(() => this.run(() => evicted.fetchLiveFiles().then(() => evicted.refresh())));
  }

  /** Does what `Daemon.start` does, short of mounting. */
  async start(): Promise<void> {
    this.daemon = await this.run(async () => {
      const plain = new PlainCopy(this.folder.path);
      await plain.vet(this.store);
      const volume = await Volume.open(this.store, { create: true, ...this.storeOptions });
      const evicted = new EvictedCopies(volume, this);
      for (const line of await plain.attach(volume, { adopt: this.adopts }))
        this.world.note(`  ${this.name} says: ${line}`);
      if (this.world.features.includes('background')) volume.startBackground();
      return {
        volume,
        plain,
        evicted,
        files: new Files(volume.fs),
        remotes: new Remotes(volume, this.world.network.connect),
      };
    });
  }

  /** Does what the daemon does at an unmount. Returns whether the plain copy is up to date. */
  async stop(afterWriteBack: () => void = () => undefined): Promise<boolean> {
    const { volume, plain, remotes } = this.daemon!;
    try {
      const report = await this.run(() => remotes.stop().then(() => plain.writeBack()));
      for (const line of report?.notices ?? []) this.world.note(`  ${this.name} says: ${line}`);
      afterWriteBack();
      await this.run(() => volume.close());
      await this.end('unmount');
      return report?.isComplete ?? false;
    } catch (error) {
      if (!this.process.isDead) await this.end('kill');
      throw error;
    }
  }

  /** Ends the process where it is. */
  async crash(power?: Random): Promise<void> {
    await this.end(power ? 'power cut' : 'kill');
    this.model.interrupted(power ? this.model.afterPowerCut : this.model.afterKill);
    if (!power) return;
    this.disk.cutPower(power);
    this.model.forget(({ isSynced }) => !isSynced);
  }

  /** Clears up after a planned crash, if it has happened. */
  async noticeCrash(): Promise<void> {
    if (!this.process.isDead) return;
    const power = this.plannedCrash?.power;
    this.plannedCrash = undefined;
    this.world.note(`  ${this.name} ${power ? 'loses power' : 'is killed'}`);
    await this.crash(power);
  }

  async end(ending: Device['ending']): Promise<void> {
    await this.world.scheduler.reap(this.process);
    // What a power cut took is only known at the next mount that succeeds.
    if (this.daemon || this.ending !== 'power cut') this.ending = ending;
    this.daemon = undefined;
    this.openFiles.clear();
    this.model.uncommitted.clear();
    this.process = this.spawn();
  }

  private spawn(): Process {
    const process = this.world.scheduler.spawn(this.clock);
    process.onMoment = () => {
      if (this.plannedCrash && !this.disk.isSpared && this.plannedCrash.after-- <= 0) process.isDead = true;
    };
    return process;
  }
}
