/** Three devices edit at random while their calls are delayed, fail, lose their answers, and are cut off by kills. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { YoreError } from '../../src/errors.js';
import { walkHistory } from '../../src/volume/history/history-walk.js';
import { Bucket, converge, Device, type Interceptor, listing, openTree, texts, URL } from '../support/remotes.js';
import { copyAsIfKilled, ME, noise, type Tree } from '../support/stores.js';
import { internalsOf, unflushedInternalsOf } from '../support/internals.js';

const STEPS = 160;
const NAMES = ['a', 'b.txt', 'c', 'd.md'];
const SEEDS = process.env.YORE_SEEDS?.split('-').map(Number) ?? [1, 8];
const REFUSALS = ['ENOENT', 'EEXIST', 'ENOTDIR', 'EISDIR', 'ENOTEMPTY', 'EINVAL', 'EPERM'];

function randomSource(seed: string) {
  let drawn = 0;
  return (below: number) => noise(4, `${seed} ${drawn++}`).readUInt32LE() % below;
}

class Simulation {
  /** Every content that was saved, and those of them that no user has replaced or deleted anywhere. */
  readonly saved = new Map<string, number>();
  readonly standing = new Set<string>();
  private readonly random;
  private readonly busy: (Promise<unknown> | undefined)[] = [];
  private readonly isCutOff = [false, false, false];
  /** Calls that wait for their turn, which is how the seed decides the order of requests. */
  private readonly parked: (() => void)[] = [];
  private readonly faults: unknown[] = [];

  constructor(
    seed: number,
    readonly devices: Device[],
  ) {
    this.random = randomSource(`${seed}`);
    devices.forEach((device, i) => (device.intercept = this.network(i, device)));
  }

  async run() {
    for (let step = 0; step < STEPS; step++) {
      const i = this.random(3);
      const roll = this.random(100);
      if (roll < 52) this.edit(i, `save ${step} ${'-'.repeat(this.random(2) * 300)}`);
      else if (roll < 90) this.start(i, roll < 70 ? 'push' : roll < 87 ? 'pull' : 'collect');
      else if (roll < 96) this.isCutOff[i] = !this.isCutOff[i] && this.random(2) === 0;
      else await this.kill(i);
      for (let turns = this.random(12); turns > 0; turns--) await this.turn();
    }
    while (this.busy.some(Boolean)) await this.turn();
    for (const device of this.devices) device.intercept = async (_, proceed) => proceed();
    expect(this.faults).toEqual([]);
  }

  private async turn() {
    this.parked.splice(this.random(this.parked.length || 1), 1)[0]?.();
    await nextTurn();
  }

  private network(i: number, device: Device): Interceptor {
    const failure = () => new YoreError('UNREACHABLE', 'simulated');
    return async (_, proceed) => {
      await new Promise<void>((resolve) => this.parked.push(resolve));
      const roll = this.random(100);
      if (this.devices[i] !== device || this.isCutOff[i] || roll < 3) throw failure();
      // A request that timed out may still land, much later.
      if (roll < 5) throw (this.parked.push(proceed), failure());
      const result = proceed();
      if (roll < 8) throw failure();
      return result;
    };
  }

  private start(i: number, work: 'push' | 'pull' | 'collect') {
    if (this.busy[i]) return;
    const device = this.devices[i]!;
    const running = device[work]()
      .catch(
        (error) =>
          this.devices[i] !== device || ['UNREACHABLE', 'EBUSY'].includes(error.code) || this.faults.push(error),
      )
      .finally(() => this.busy[i] === running && (this.busy[i] = undefined));
    this.busy[i] = running;
  }

  /** What it was doing goes no further, and it starts again from what is on its disk. */
  private async kill(i: number) {
    const old = this.devices[i]!;
    const { store } = unflushedInternalsOf(old.tree.volume);
    await store.checkpoint();
    const copy = copyAsIfKilled(old.tree.folder);
    old.intercept = () => Promise.reject(new YoreError('UNREACHABLE', 'killed'));
    this.devices[i] = undefined!;
    const device = new Device(await openTree(copy), old.bucket);
    device.intercept = this.network(i, device);
    [this.devices[i], this.busy[i]] = [device, undefined];
    void old.remotes.stop().then(() => old.tree.volume.close());
  }

  private path() {
    return Array.from({ length: 1 + this.random(5) / 2 }, () => NAMES[this.random(NAMES.length)]).join('/');
  }

  private edit(i: number, text: string) {
    const { tree } = this.devices[i]!;
    const existing = Object.keys(listing(tree));
    const any = () => (this.random(3) > 0 && existing[this.random(existing.length || 1)]) || this.path();
    const before = Object.values(texts(tree));
    const roll = this.random(100);
    try {
      if (roll < 45) {
        const files = Object.keys(texts(tree));
        const path =
          (this.random(2) > 0 && files[this.random(files.length || 1)]) ||
          (roll < 20 ? `file${this.random(2)}` : any());
        tree.write(roll < 35 ? path : 'temporary', text);
        this.saved.set(text, i);
        this.standing.add(text);
        if (roll >= 35) tree.move('temporary', any());
      } else if (roll < 62) tree.mkdir(this.path());
      else if (roll < 80) tree.move(any(), this.path());
      else if (roll < 90) tree.remove(any());
      else if (roll < 94) tree.chmod(any(), 0o700 + this.random(8));
      else if (roll < 97) tree.fs.forget(tree.fs.symlink(...tree.at(this.path()), text, ME).ino, 1);
      else tree.fs.forget(tree.fs.link(tree.ino(any()), ...tree.at(this.path()), ME).ino, 1);
    } catch (error) {
      if (!REFUSALS.includes((error as YoreError).code)) throw error;
    }
    const after = Object.values(texts(tree));
    const count = (all: string[], one: string) => all.filter((other) => other === one).length;
    for (const old of before) if (count(after, old) < count(before, old)) this.standing.delete(old);
  }
}

function allVersions({ volume }: Tree) {
  const { archives, nameLogs } = internalsOf(volume);
  const found = [...walkHistory(nameLogs)].filter(({ kind }) => kind === 'archive');
  return new Set(
    found.flatMap(({ node }) =>
      [...archives.versions(node)].map(([, { content }]) => String(archives.contents.bytes(content))),
    ),
  );
}

it.each(Array.from({ length: SEEDS[1]! - SEEDS[0]! + 1 }, (_, i) => SEEDS[0]! + i))(
  'converges with no saved content lost, from seed %i',
  async (seed) => {
    const bucket = await Bucket.create();
    const devices = [await Device.join(bucket), await Device.join(bucket), await Device.join(bucket)];
    const simulation = new Simulation(seed, devices);
    await simulation.run();
    await converge(...devices);

    const tree = listing(devices[0]!.tree);
    for (const device of devices) {
      expect(listing(device.tree)).toEqual(tree);
      expect(device.status).toMatchObject({ unpulled: 0 });
      expect((await device.tree.volume.check()).damage).toEqual([]);
    }
    const present = new Set(Object.values(texts(devices[0]!.tree)));
    expect([...simulation.standing].filter((text) => !present.has(text))).toEqual([]);

    await devices[0]!.collect();
    expect((await devices[0]!.remotes.check(URL)).damage).toEqual([]);
    for (const [i, device] of devices.entries()) {
      const clone = await Device.clone(bucket, device.status.device);
      expect(listing(clone.tree)).toEqual(tree);
      const kept = allVersions(clone.tree);
      expect([...simulation.saved].filter(([text, by]) => by === i && !kept.has(text))).toEqual([]);
    }
    expect(simulation.saved.size).toBeGreaterThan(10);
  },
);
