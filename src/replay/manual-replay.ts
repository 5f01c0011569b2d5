/** `yore replay`: runs an operation again for a person to look at. */
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Name } from '../volume/file-system.js';
import { bytesOf } from '../volume/paths.js';
import { isFile } from '../volume/modes.js';
import type { Operation } from '../volume/api/types.js';
import { inVolume, nameOf } from './log.js';
import { ifReproduced, machinePath, type OperationReplayer } from './replayer.js';
import { windowsIn } from './streams.js';

export interface ReplayReport {
  readonly milliseconds: number;
  /** The outputs, and whether each came out as it was saved. Empty if the replay was stopped. */
  readonly outputs: { readonly path: Name; readonly same: boolean }[];
  /** What was written to the destination. */
  readonly files: Name[];
}

/**
 * `asked` is the content that the user named. The report always lists it, so that a verdict on the other outputs is not
 * mistaken for one on it. `destination` is an empty folder, which gets the volume's files that the command had read or
 * written when the replay ended.
 */
export function replayManually(
  replayer: OperationReplayer,
  operation: Operation,
  asked: number,
  { stopAt, destination }: { stopAt?: number; destination?: Name },
): Promise<ReplayReport> {
  const { files: known, written } = replayer.logOf(operation);
  const paths = new Set([...known.filter((file) => isFile(file) && file.isInput).map(({ path }) => path), ...written]);
  const listed = operation.outputs.filter(({ digest, content }) => digest.length > 0 || content === asked);
  return replayer.run(operation, { stopAt }, async (outcome) => {
    const [outputs, files] = [[] as ReplayReport['outputs'], [] as Name[]];
    for (const output of stopAt === undefined ? listed : [])
      outputs.push({
        path: nameOf(output.path),
        same: output.digest.length > 0 && (await ifReproduced(outcome, machinePath(operation, output), output.digest)),
      });
    for (const path of destination === undefined ? [] : [...paths].sort()) {
      const inner = inVolume(path, nameOf(operation.mountPoint));
      const file = inner === undefined ? undefined : await outcome.open(path);
      if (inner === undefined || !file) continue;
      try {
        const copy = `${destination}/${inner}`;
        await mkdir(bytesOf(dirname(copy)), { recursive: true, mode: 0o700 });
        await writeFile(bytesOf(copy), windowsIn(file), { flag: 'wx', mode: (await file.stat()).mode & 0o777 });
        files.push(inner);
      } finally {
        await file.close();
      }
    }
    return { milliseconds: outcome.milliseconds, outputs, files };
  });
}
