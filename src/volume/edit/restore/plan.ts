import type { Name } from '../../file-system.js';
import type { TreeNode } from '../../history/tree-reader.js';
import { isFile, isFolder } from '../../modes.js';
import type { Parts } from '../../parts.js';
import { RESTORER } from '../../programs.js';
import type { AsOf } from '../../records/name-logs.js';
import type { TreeEdit, TreeEditor } from '../tree-editor.js';

export interface RestoreStep {
  /**
   * `skip` is a file whose version of that moment is no longer kept, or a name that cannot be given back. `rename` is a
   * folder that gets its old name back. The steps inside it have their paths under that name.
   */
  readonly action: 'create' | 'update' | 'attributes' | 'rename' | 'delete' | 'skip';
  readonly path: Name;
  readonly kind: 'file' | 'folder' | 'other';
  /** For `rename`: the folder's path before the restore. */
  readonly from?: Name;
  /** Set if retention may have dropped the version of that moment, so that an earlier one stands in. */
  readonly approximate?: true;
}

/** A folder that exists, or that an earlier step of the plan will make. */
export interface Folder {
  ino: number;
}

/** A name that a restore plans for. */
export interface Place {
  readonly parent: Folder;
  readonly name: Name;
  readonly path: Name;
  /** The path that the name has now. It differs from `path` inside a folder that is renamed back. */
  readonly livePath: Name;
  /** The history of the names in the folder at the path above, before the restore. */
  readonly siblings?: AsOf;
  /** The existing `.git` that the name is in. */
  readonly repository?: Name;
}

export type Change = (tree: TreeEdit) => void;

/** What a restore will do: the steps to report, and the changes that make them. */
export class RestorePlan {
  readonly steps: RestoreStep[] = [];
  /** The contents that must be turned into bytes before this can be planned again and applied, each with a path. */
  readonly unmaterialized = new Map<number, Name>();
  /** The paths of the existing `.git` folders in which something changes. */
  readonly repositories = new Set<Name>();
  readonly changes: Change[] = [];
  /** These follow `changes`. */
  readonly lastChanges: Change[] = [];
  /** The files that will lose their content or their name. */
  readonly touched = new Set<number>();

  constructor(private readonly parts: Parts) {}

  note(action: RestoreStep['action'], { path, repository }: Place, node: TreeNode, from?: Name): void {
    if ((action === 'create' || action === 'update') && !this.parts.archives.contents.isLocal(node.content))
      this.unmaterialized.set(node.content, path);
    if (repository !== undefined && action !== 'skip') this.repositories.add(repository);
    const kind = isFile(node) ? 'file' : isFolder(node) ? 'folder' : 'other';
    const approximate = node.dropped === 'perhaps' || undefined;
    this.steps.push({ action, path, kind, ...(from !== undefined && { from }), ...(approximate && { approximate }) });
  }

  /** Whatever the plan overwrites gets a version first. Returns the moment that a restore to undo this one needs. */
  apply(editor: TreeEditor): number {
    const { clock } = this.parts;
    const changes = [...this.changes, ...this.lastChanges];
    return editor.edit({ program: RESTORER, changes: changes.length, preserve: this.touched }, (tree) => {
      const before = clock.next();
      clock.immediately(() => changes.forEach((change) => change(tree)));
      return before;
    });
  }
}

/** The `repository` of what lies in the live folder at a place. */
export function repositoryInside({ name, path, repository }: Place): Name | undefined {
  return repository ?? (name === '.git' ? path : undefined);
}
