/** Probes a remote that is being added or cloned, to learn whether several devices can write to it. */
import { codeOf, YoreError } from '../../errors.js';
import { PERMIT } from '../../remote/objects/names.js';
import type { Address, Backend, Condition } from '../../remote/objects/objects.js';
import { shellWord } from '../output/output.js';

/** What a volume wants a remote for. */
export type Purpose = 'sync' | 'backup' | 'clone';

export async function conditionOf(objects: Backend, url: string, purpose: Purpose, isNew: boolean): Promise<Condition> {
  // The device that has the permit may reach this place in another way, and counts on being alone.
  if (purpose === 'clone' && (await objects.read(PERMIT, { offset: 0, length: 0 }))) return 'none';
  const condition = await objects.probe().catch((error: unknown) => {
    // A full or read-only remote can still be read.
    if (isNew || !['REMOTE_REFUSED', 'UNREACHABLE'].includes(codeOf(error) ?? '')) throw error;
    return 'untested' as const;
  });
  if (condition !== 'none' || purpose !== 'sync') return condition;
  const lines = [
    `${url} has no conditional writes, so devices that sync through it could overwrite each other's history.`,
    'It can keep the backup of one device: add it with --backup-only.',
  ];
  throw new YoreError('REMOTE_REFUSED', lines.join('\n'));
}

/** What to tell the user of a new clone. */
export function cloneNotices({ url, condition }: Address, dir: string): string[] {
  if (condition !== 'none') return [];
  return [
    'Only one device may write to this remote, so this clone cannot push there yet. To have it go on with the backup,',
    `run: yore remote add ${shellWord(dir)} ${shellWord(url)} --backup-only --take-over`,
  ];
}
