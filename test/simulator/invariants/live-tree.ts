/** The live tree is the model's, or after a crash or a failure one of those that the model allows. */
import type { Device } from '../device.js';
import type { Outcomes } from '../model.js';
import { difference, isContent, stateAt, type Tree } from '../tree.js';
import { Violation } from '../violation.js';
import { checkKnown } from './known-contents.js';

const scan = (device: Device) => device.look(() => device.files.scan());

function checkAllowed(device: Device, tree: Tree, outcomes: Outcomes | undefined, invariant: string): void {
  for (const path of new Set([...tree.keys(), ...(outcomes?.paths ?? [])])) {
    const state = stateAt(tree, path);
    if (outcomes && !outcomes.at(path).has(state))
      throw new Violation(invariant, `${path} is ${state}, and should be ${[...outcomes.at(path)].join(' or ')}`);
    if (isContent(state)) checkKnown(device, path, state);
  }
}

export function checkLiveTree(device: Device): void {
  const found = difference(scan(device), device.model.tree);
  if (found) throw new Violation('files hold what was written', found);
}

export function checkRecoveredTree(device: Device): void {
  const { model, ending } = device;
  const tree = scan(device);
  const after = ending === 'power cut' ? 'afterPowerCut' : 'afterKill';
  checkAllowed(device, tree, model.mayHoldAnything[after] ? undefined : model[after], `files survive (${ending})`);
  model.adopt(tree);
}

/** A call that fails leaves each path as it was or as it was to be. */
export function checkTreeAfterFailure(device: Device): void {
  const { model } = device;
  const tree = scan(device);
  checkAllowed(device, tree, model.mayHoldAnything.afterKill ? undefined : model.afterKill, 'a failure does no harm');
  model.adopt(tree);
}

/** After a restore or a pull, each file that changed holds a content that was saved somewhere, and that is a save here. */
export function adoptChanges(device: Device): void {
  const { model, disk } = device;
  const tree = scan(device);
  checkAllowed(device, tree, undefined, '');
  const changed = [...tree].filter(([path, { bytes, state }]) => bytes && state !== stateAt(model.tree, path));
  model.adopt(tree);
  if (!disk.hasFailed) for (const [path, { state }] of changed) model.owe(path, state, { successors: Infinity });
}
