/**
 * What a writer may do in one turn. The person changes what the script has changed only where it is plain what an undo
 * must then do: leave that file as it is.
 */
import type { Random } from '../random.js';
import { type Inode, type Item, TOP } from './layout.js';
import { PASSAGES, USUAL_MODES, type Workspace, type Writer } from './workspace.js';

/** Returns what it did, in words, or undefined if there was nothing to do it to. */
type Turn = (space: Workspace, by: Writer, random: Random) => string | undefined;

const FILES = ['text', 'binary'] as const;
const ALL_PASSAGES = Array.from({ length: PASSAGES }, (_, at) => at);

function itemsOf({ together, collided }: Workspace, kinds: readonly Inode['kind'][]): number[] {
  return [...together.items.keys()].filter((id) => kinds.includes(together.inodeOf(id).kind) && !collided.has(id));
}

const pickFolder = (space: Workspace, random: Random) => random.pick([TOP, ...itemsOf(space, ['folder'])]);

function pickItem(space: Workspace, random: Random, kinds: readonly Inode['kind'][], fits: (id: number) => boolean) {
  return random.pick<number | undefined>(itemsOf(space, kinds).filter(fits));
}

/** Whether the file has one name, and the script has done nothing to it but write. */
function isOnlyWritten(space: Workspace, id: number, { inode } = space.together.item(id)): boolean {
  return !space.linked.has(inode) && !space.hasScriptChanged(id, 'place', 'mode');
}

const create: Turn = (space, by, random) => {
  const id = space.create(by, random.pick(['text', 'text', 'binary', 'folder', 'symlink']), pickFolder(space, random));
  return `makes ${space.together.pathOf(id)}`;
};

const edit: Turn = (space, by, random) => {
  const { together } = space;
  const passage = random.below(PASSAGES);
  const collides = (id: number) => {
    const passages = together.inodeOf(id).kind === 'binary' ? ALL_PASSAGES : [passage];
    return by.role === 'person' && space.hasScriptChanged(together.item(id).inode, 'made', ...passages);
  };
  // The person alone would have no hard link that the script made, so nothing says what an edit through one should leave.
  const isClosed = (id: number) => by.role === 'person' && space.hasScriptChanged(id, 'made');
  const fits = (id: number) => isOnlyWritten(space, id) || !(collides(id) || isClosed(id));
  const id = pickItem(space, random, FILES, fits);
  if (id === undefined) return undefined;
  if (collides(id)) space.collided.add(id);
  const canBeReplaced = !space.linked.has(together.item(id).inode) && together.inodeOf(id).mode === USUAL_MODES.text;
  const byRename = canBeReplaced && random.chance(0.3);
  const text = space.newLines(by, random.between(by.role === 'script' ? 0 : 1, 2));
  if (text === together.inodeOf(id).passages[passage]) return undefined;
  space.edit(by, id, passage, text, byRename);
  return `edits passage ${passage} of ${together.pathOf(id)}${byRename ? ' by a rename' : ''}`;
};

const move: Turn = (space, by, random) => {
  const { together } = space;
  const isFree = (id: number) =>
    by.role === 'person'
      ? !space.hasScriptChanged(id, 'made', 'place')
      : together.inodeOf(id).kind !== 'folder' || !space.hasScriptChanged(id, 'made');
  const id = pickItem(space, random, [...FILES, 'symlink', 'folder'], isFree);
  if (id === undefined) return undefined;
  const [from, { kind }] = [together.pathOf(id), together.inodeOf(id)];
  space.move(by, id, kind === 'folder' ? together.item(id).folder : pickFolder(space, random), space.newName(kind));
  return `renames ${from} to ${together.pathOf(id)}`;
};

/** The script renames one file over another. */
const replace: Turn = (space, by, random) => {
  const { together } = space;
  const id = pickItem(space, random, FILES, (id) => by.role === 'script' && !space.hasScriptChanged(id, 'made'));
  if (id === undefined) return undefined;
  const other = pickItem(space, random, FILES, (other) => together.item(other).inode !== together.item(id).inode);
  if (other === undefined) return undefined;
  const words = `renames ${together.pathOf(id)} over ${together.pathOf(other)}`;
  space.move(by, id, together.item(other).folder, together.item(other).name);
  return words;
};

const remove: Turn = (space, by, random) => {
  const { together, collided } = space;
  const isFree = (id: number) =>
    by.role === 'person'
      ? together.inodeOf(id).kind !== 'folder' && !space.hasScriptChanged(id, 'made') && isOnlyWritten(space, id)
      : together.within(id).every((inner) => !collided.has(inner));
  const id = pickItem(space, random, [...FILES, 'symlink', 'folder'], isFree);
  if (id === undefined) return undefined;
  const path = together.pathOf(id);
  space.remove(by, id);
  return `deletes ${path}`;
};

/** The person makes a new file where the script has deleted one. */
const takeName: Turn = (space, by, random) => {
  const { together, alone, deleted } = space;
  const fits = ([id, item]: [number, Item]) =>
    alone.items.has(id) &&
    alone.inodeOf(id).kind === 'text' &&
    isOnlyWritten(space, id, item) &&
    (item.folder === TOP || together.items.has(item.folder));
  const found = random.pick<[number, Item] | undefined>([...deleted].filter(fits));
  if (by.role === 'script' || !found) return undefined;
  const [old, { folder, name }] = found;
  alone.items.delete(old);
  const id = space.create(by, 'text', folder, name);
  space.collided.add(id);
  return `makes another ${together.pathOf(id)}`;
};

const chmod: Turn = (space, by, random) => {
  const { together } = space;
  const isFree = (id: number) =>
    !space.hasScriptChanged(together.item(id).inode, 'made', ...(by.role === 'person' ? (['mode'] as const) : []));
  const id = pickItem(space, random, [...FILES, 'folder'], isFree);
  if (id === undefined) return undefined;
  const mode = random.pick([0o700, 0o750, 0o775].filter((mode) => mode !== together.inodeOf(id).mode));
  space.chmod(by, id, mode);
  return `sets the mode of ${together.pathOf(id)} to ${mode.toString(8)}`;
};

const link: Turn = (space, by, random) => {
  const { together } = space;
  const id = pickItem(space, random, FILES, (id) => by.role === 'script' || !space.hasScriptChanged(id, 'made'));
  if (id === undefined) return undefined;
  return `links ${together.pathOf(id)} to ${together.pathOf(space.link(by, id, pickFolder(space, random)))}`;
};

export const TURNS = [
  { weight: 12, take: edit },
  { weight: 3, take: create },
  { weight: 4, take: move },
  { weight: 1, take: replace },
  { weight: 3, take: remove },
  { weight: 2, take: takeName },
  { weight: 2, take: chmod },
  { weight: 1, take: link },
];

/** What is there before the script begins. */
export function furnish(space: Workspace, by: Writer, random: Random): void {
  space.create(by, 'folder', TOP);
  for (const kind of ['folder', 'text', 'text', 'text', 'binary', 'symlink'] as const)
    space.create(by, kind, pickFolder(space, random));
  if (random.chance(0.4)) link(space, by, random);
}
