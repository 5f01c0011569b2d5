import { EMPTY } from '../../../archive/contents.js';
import { unlessUnreadable } from '../../../store/damage.js';
import type { Directory } from '../../../store/directory.js';
import { NO_BYTES } from '../../../store/schema.js';
import type { TreeEdit, WantedNode } from '../../../volume/api/types.js';
import type { Name } from '../../../volume/file-system.js';
import { type GitFile, isTransient, roleOf } from '../../../volume/git-files.js';
import { isFile, isFolder } from '../../../volume/modes.js';
import { bytesOf, joinPath, namesIn } from '../../../volume/paths.js';
import { local } from '../../format/owners.js';
import { shapeOf, type Update } from '../../format/records.js';
import { contentOf } from '../../format/siblings.js';
import type { Downloader } from '../../state/downloader.js';
import type { RemoteState } from '../../state/remote-state.js';
import type { Replica } from '../../state/replica.js';
import type { IncomingPath, Obstacle } from '../incoming-path.js';
import { resend } from './edits.js';
import { gitFileAt } from './git-files.js';
import { GitMerge, type GitPlan, type NewFile } from './git-merge.js';
import { Sides } from './git-sides.js';
import { firstObstacle, type IncomingAt, type IncomingSet } from './incoming-set.js';
import { obstacleInRepository } from './live-repository.js';

/** The records for the paths below a folder, in a table whose keys start with a `pathKey`. */
function* below<T>(table: Pick<Directory<T>, 'within'>, folder: Name): Generator<[Name, T]> {
  for (const prefix of folder === '' ? [''] : [`${folder}\0`, `${folder}/`])
    for (const [key, record] of table.within(prefix)) {
      const [above, name] = key.split('\0');
      yield [joinPath(above!, name!), record];
    }
}

/** The paths in the inbox that belong to a repository. */
export function incomingIn(remoteState: RemoteState, repository: Name): [Name, GitFile][] {
  return [...new Set(Array.from(below(remoteState.inbox, repository), ([path]) => path))].flatMap((path) => {
    const file = gitFileAt(remoteState, path);
    return file?.repository === repository ? [[path, file]] : [];
  });
}

/** Applies the incoming changes to a git repository. If devices changed it concurrently, `GitMerge` decides. */
export class IncomingRepository implements IncomingSet {
  private readonly remoteState: RemoteState;
  /** By their names in the repository. */
  private readonly incoming = new Map<Name, IncomingPath>();
  private readonly texts = new Map<Update, string>();
  private plan: GitPlan | undefined;

  constructor(
    private readonly replica: Replica,
    private readonly repository: Name,
    private readonly incomingAt: IncomingAt,
  ) {
    this.remoteState = replica.remoteState;
    for (const [, { name }] of incomingIn(this.remoteState, repository)) this.include(name);
  }

  get members(): IncomingPath[] {
    return [...this.incoming].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, member]) => member);
  }

  obstacle(): Obstacle | undefined {
    return firstObstacle([
      obstacleInRepository(this.remoteState, this.repository),
      ...this.members.map((member) => member.obstacleInSet()),
    ]);
  }

  async fetch(downloader: Downloader): Promise<void> {
    const { slicer } = this.replica;
    const inConflict = [...this.incoming].flatMap(([name, { siblings }]) =>
      siblings.length > 1 && ['ref', 'checkout'].includes(roleOf(name)) ? siblings : [],
    );
    const sides = new Sides(this.siblingsOf('HEAD'), inConflict);
    if (sides.areInConflict) this.plan = await this.merge(sides);
    for (const [name, member] of this.incoming) {
      this.choose(name, member);
      await member.fetch(downloader);
      await slicer.pause();
    }
  }

  apply(tree: TreeEdit, applyMembers: () => void): void {
    const { remoteState, plan } = this;
    applyMembers();
    if (!plan) return;
    const head = this.incoming.get('HEAD')!;
    // Whatever differs from the ordinary rules is pushed, since a device that comes later applies only those.
    for (const { path, isOverruled } of this.incoming.values()) if (isOverruled) resend(remoteState, path);
    for (const name of [...plan.kept].sort()) this.keep(tree, this.incoming.get(name)!);
    for (const file of plan.files) this.write(tree, file, head);
    head.needsPush ||= plan.kept.size > 0 || this.members.some(({ isOverruled }) => isOverruled);
  }

  private pathOf(name: Name): Name {
    return joinPath(this.repository, name);
  }

  /** Makes a name a member, unless no device has sent it or it is ignored here. */
  private include(name: Name): IncomingPath | undefined {
    const { trees } = this.remoteState.volume;
    const dirent = trees.direntOf(this.pathOf(name));
    if (!this.incoming.has(name) && !(dirent && name !== 'HEAD' && trees.isIgnored(dirent))) {
      const member = this.incomingAt(this.pathOf(name));
      if (member) this.incoming.set(name, member);
    }
    return this.incoming.get(name);
  }

  private siblingsOf(name: Name): readonly Update[] {
    return this.include(name)?.siblings ?? [];
  }

  private async merge(sides: Sides): Promise<GitPlan> {
    const { remoteState, repository } = this;
    for (const [path, { siblings }] of [...below(remoteState.syncedTable, repository)]) {
      const file = siblings.some((sibling) => sides.isDisputed(sibling)) && gitFileAt(remoteState, path);
      if (file && file.repository === repository) this.include(file.name);
      await this.replica.slicer.pause();
    }
    const disputed = [...this.incoming]
      .filter(([name, { siblings }]) => !isTransient(name) && siblings.some((sibling) => sides.isDisputed(sibling)))
      .map(([name]) => name);
    return new GitMerge(sides, {
      disputed: disputed.sort(),
      siblings: (name) => this.siblingsOf(name),
      text: (update) => this.textOf(update),
    }).run();
  }

  private async textOf(update: Update): Promise<string> {
    if (!this.texts.has(update)) {
      const { remoteState, reader } = this.replica;
      const content = remoteState.contentOf(contentOf(update));
      const present = content ? unlessUnreadable(() => remoteState.volume.contents.bytes(content)) : undefined;
      const pieces = present ? [present] : [];
      if (!present) for await (const piece of reader.stream(contentOf(update))) pieces.push(piece);
      this.texts.set(update, Buffer.concat(pieces).toString('latin1'));
    }
    return this.texts.get(update)!;
  }

  private choose(name: Name, member: IncomingPath): void {
    const { plan } = this;
    const { winner, siblings } = member;
    if (isTransient(name)) member.choose(undefined);
    else if (plan?.kept.has(name)) member.leave();
    else if (plan?.choices.has(name)) member.choose(plan.choices.get(name));
    // A conflict copy among git's own files would be garbage to git, or worse.
    else if (roleOf(name) !== 'other' && !winner.withdrawn && (!siblings.some(isFolder) || roleOf(name) !== 'ref'))
      member.choose(winner);
  }

  /** Makes sure that a deleted path exists on every device. If it is gone here already, it comes back from history. */
  private keep(tree: TreeEdit, member: IncomingPath): void {
    const { remoteState } = this;
    const { trees } = remoteState.volume;
    const last = trees.find(member.path) ? undefined : this.lastAt(member.path);
    if (last) member.create(tree, member.path, last);
    if (trees.find(member.path)) resend(remoteState, member.path);
  }

  private lastAt(path: Name): WantedNode | undefined {
    const { historyRecords, contents } = this.remoteState.volume;
    const { nameLookup, archives } = historyRecords;
    const names = namesIn(path);
    const folder = nameLookup.inside(names.slice(0, -1));
    const { state, versions } = (folder && nameLookup.ofName(folder, names.at(-1)!)) ?? {};
    if (!state) return undefined;
    const node = { mode: state.mode, uid: state.uid, gid: state.gid, rdev: 0, target: NO_BYTES, xattrs: [] };
    if (isFolder(state)) return { ...node, content: EMPTY };
    const content = versions && isFile(state) ? archives.latest(versions.node, versions.until)?.[1].content : undefined;
    return content === undefined || contents.isByOperation(content) ? undefined : { ...node, content };
  }

  private write(tree: TreeEdit, { name, text, from, kind }: NewFile, head: IncomingPath): void {
    const { trees, contents } = this.remoteState.volume;
    const path = this.pathOf(name);
    // The user may have deleted a rescued ref, after another device made it.
    if (kind === 'unpacked' ? trees.find(path) : !head.isUnused(path)) return;
    head.create(tree, path, { ...shapeOf(from), ...local(from), content: contents.addBytes(bytesOf(text)) });
    if (kind === 'rescued') head.conflicts.push(path);
  }
}
