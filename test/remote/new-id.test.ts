import { describe, expect, it } from 'vitest';
import { RemoteState } from '../../src/remote/state/remote-state.js';
import { Bucket, Device, URL } from '../support/remotes.js';

const stateOf = ({ tree }: Device) => new RemoteState(tree.volume, URL);
const history = ({ tree }: Device) => [tree.past('f'), tree.list('.versions/f')];

/** Each gets the remote's objects as they were before the last push. */
const WAYS: Record<string, (device: Device, older: [string, Buffer][]) => unknown> = {
  'its remote was removed and added': async (device) => {
    const { address, record } = stateOf(device);
    await device.remotes.remove(URL);
    RemoteState.add(device.tree.volume, address, record.key);
  },
  'its remote went back in time': ({ bucket, remotes }, older) => {
    bucket.objects.clear();
    for (const [name, bytes] of older) bucket.objects.set(name, bytes);
    return remotes.repair(URL);
  },
  'it forgot what it had synced': (device) => stateOf(device).startOver(),
};

describe('a store that has taken a new id', () => {
  it.each(Object.keys(WAYS))('has its history repeated by no clone and no pull, if %s', async (way) => {
    const a = await Device.join(await Bucket.create());
    for (const text of ['1', '2']) a.tree.write('f', text);
    await a.push();
    const b = await Device.clone(a.bucket);
    for (const text of ['3', '4']) b.tree.write('f', text);
    await b.push();
    await a.pull();
    const older = [...a.bucket.objects];
    a.tree.write('f', '5');
    await a.push();
    if (!way.includes('back in time')) await b.pull();

    await WAYS[way]!(a, older);
    await a.push();
    expect(history(await Device.clone(a.bucket))).toEqual(history(a));
    for (const device of [a, b]) {
      await device.pull();
      expect(device.tree.past('f')).toEqual(['1', '2', '3', '4', '5']);
    }
  });
});
