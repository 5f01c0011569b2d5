/** A remote that fails: its disk is unplugged, fills up, or is put back from an older copy. */
import { action } from '../action.js';

export const unplugRemote = action({
  features: ['remote', 'bad network'],
  weight: 2,
  needs: 'any',
  choose: ({ random }) => ({ isAbsent: random.chance(0.35) }),
  run({ world }, { isAbsent }) {
    world.network.isAbsent = isAbsent;
  },
});

export const fillRemote = action({
  features: ['remote', 'bad network'],
  weight: 3,
  needs: 'any',
  choose: ({ random }) => ({ room: random.pick([0, 500, 6000, 50_000, Infinity, Infinity]) }),
  run({ world: { network } }, { room }) {
    network.capacity = network.bytes + room;
  },
});

export const copyRemote = action({
  features: ['remote', 'bad network'],
  weight: 2,
  needs: 'any',
  choose: () => ({}),
  run({ world: { network, remoteKey } }) {
    if (remoteKey) network.olderCopy = new Map(network.objects);
  },
});

export const rollBackRemote = action({
  features: ['remote', 'bad network'],
  weight: 2,
  needs: 'any',
  choose: () => ({}),
  run({ world: { network } }) {
    if (!network.olderCopy) return;
    network.objects.clear();
    for (const [name, bytes] of network.olderCopy) network.objects.set(name, bytes);
    network.hasRolledBack = true;
  },
});
