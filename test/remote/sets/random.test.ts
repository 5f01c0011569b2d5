/** Three devices use real git and sqlite3, and sync at random moments. `SET_SEEDS=20` tries more histories. */
import { expect, it } from 'vitest';
import { inspect, work } from '../../support/in-folder.js';
import { needsPrograms } from '../../support/programs.js';
import { Bucket, converge, Device } from '../../support/remotes.js';
import { noise } from '../../support/stores.js';

const STEPS = 24;
/** In history 2, a device that is behind has not seen one of two concurrent gcs. */
const SEEDS = process.env.SET_SEEDS ? [...Array(Number(process.env.SET_SEEDS)).keys()] : [2];

const commit = (name: string) => `echo ${name} > ${name}; git add ${name}; git commit -qm ${name}; echo ${name}`;
const insert = (name: string, option = '') =>
  `sqlite3 app.db ${option} "insert into t values('${name}')" >&2; echo ${name}`;
/** Each prints the name of the commit or row that it makes, if any. */
const ACTIONS: ((name: string) => string)[] = [
  commit,
  commit,
  (name) => `git switch -qc ${name}; ${commit(name)}`,
  (name) => `git switch -q main || true; ${commit(name)}`,
  (name) => `${commit(name)}; git gc -q --prune=now`,
  () => 'git reflog expire --expire-unreachable=now --all; git gc -q --prune=now',
  (name) => `touch ${name}; git add ${name}; sqlite3 app.db 'select * from t' >&2`,
  (name) => insert(name),
  (name) => insert(name, `'.dbconfig no_ckpt_on_close on'`),
];
const EVERYTHING = `git fsck --full --no-dangling >&2; git status >&2; git log --all --format=%s
  for db in *.db; do [[ $(sqlite3 $db 'pragma integrity_check') == ok ]]; sqlite3 $db 'select * from t'; done`;

it.for(SEEDS)(
  'loses no commit or row, and breaks nothing, in history %i',
  { timeout: 600_000 },
  async (seed, context) => {
    needsPrograms(context, 'git', 'sqlite3');
    const first = await Device.join(await Bucket.create());
    await work(
      first.tree,
      `git init -qb main; ${commit('base')}; sqlite3 app.db 'pragma journal_mode=wal; create table t(x)'`,
    );
    await first.push();
    const devices = [first, await Device.clone(first.bucket), await Device.clone(first.bucket)];
    const made = new Map(devices.map((device) => [device, ['base']]));
    const expectToHave = async ({ tree }: Device, names: string[]) =>
      expect((await inspect(tree, EVERYTHING)).split('\n')).toEqual(expect.arrayContaining(names));

    for (let step = 0; step < STEPS; step++) {
      const [who, what, then] = noise(3, `${seed} ${step}`);
      const device = devices[who! % devices.length]!;
      const name = await work(device.tree, ACTIONS[what! % ACTIONS.length]!(`step${step}`));
      if (name) made.get(device)!.push(name);
      if (then! & 1) await device.push();
      if (then! & 2) {
        expect((await device.pull()).waiting).toEqual([]);
        await expectToHave(device, made.get(device)!);
      }
    }
    await converge(...devices);
    devices.push(await Device.join(first.bucket), await Device.clone(first.bucket));
    await converge(...devices);
    const states = new Set<string>();
    for (const device of devices) {
      await expectToHave(device, [...made.values()].flat());
      states.add(await inspect(device.tree, 'git for-each-ref; git status -sb | grep -v -- -shm; sha1sum *.db'));
    }
    for (const state of states) expect(state).toBe([...states][0]);
  },
);
