import type { TreeNode } from '../volume/api/types.js';
import type { Name } from '../volume/file-system.js';
import { isFolder } from '../volume/modes.js';
import { digestOfAttributes } from './attributes.js';
import { type FullStatus, sameTime } from './folder.js';
import type { ImportContext } from './import-context.js';
import { type Baseline, plainFields } from './records.js';

/** A plain folder, or a plain file whose bytes are still those of its baseline. */
interface Touched {
  readonly path: Name;
  readonly baseline: Baseline;
  readonly status: FullStatus;
  /** From `ImportContext.describe`. */
  readonly node: TreeNode;
  /** The counterpart in the live tree, unless that has been deleted, replaced or saved since. */
  readonly ino: number | undefined;
}

/** Updates the baseline, and gives the counterpart the plain attributes unless its own have changed too. */
export function importAttributes(context: ImportContext, { path, baseline, status, node, ino }: Touched): void {
  const { volume, records, report } = context;
  const fields = plainFields(status, node.xattrs);
  const live = ino ? volume.trees.live(ino) : undefined;
  context.edit((tree) => {
    let updated = { ...baseline, ...fields };
    if (live && digestOfAttributes(live, live.xattrs).equals(baseline.attributes)) {
      if (!fields.plainAttributes.equals(baseline.plainAttributes)) {
        const { mode, uid, gid, xattrs } = node;
        tree.setAttributes(live.ino, { mode, uid, gid, xattrs });
        updated = { ...updated, attributes: fields.plainAttributes };
        report.changes++;
      }
      if (!isFolder(live) && !sameTime(status.mtime, baseline.plain.mtime) && sameTime(live.mtime, baseline.mtime)) {
        tree.setAttributes(live.ino, { mtime: status.mtime });
        updated = { ...updated, mtime: status.mtime };
      }
    }
    records.set(path, updated);
  });
}
