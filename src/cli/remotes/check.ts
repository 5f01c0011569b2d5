/** `yore check --remotes`. */
import { call } from '../../daemon/client.js';
import { MISSING_ADVICE } from '../../remote/lazy/missing-advice.js';
import type { RemoteCheck, RemoteProblem } from '../../remote/verification.js';
import { EXIT } from '../output/failure.js';
import { counted, jsonPath, print, printablePath, printJson } from '../output/output.js';
import { withProgress } from '../output/progress.js';
import { chosenRemotes, onEach, type RemoteOptions } from './access.js';

export async function checkRemotes(
  store: string,
  options: RemoteOptions & { repair?: boolean; json?: boolean },
): Promise<void> {
  const remotes = await onEach(await chosenRemotes(store, options), async (url) => {
    const run = (command: 'checkRemote' | 'repairRemote', label: string): Promise<RemoteCheck> =>
      withProgress(label, (progress) => call(store, command, { url }, progress));
    const found = await run('checkRemote', 'Checking');
    const repaired = options.repair && found.damage.length > 0 ? await run('repairRemote', 'Repairing') : undefined;
    const { damage: remaining, missing = [] } = repaired ?? found;
    if (remaining.length + missing.length > 0) process.exitCode = EXIT.damage;
    if (!options.json) print([...asLines(url, found, repaired), ...describeMissing(missing)]);
    const withPaths = (damage: RemoteProblem[]): object[] =>
      damage.map((item) => ({ ...item, ...jsonPath(item.path) }));
    return {
      versions: found.versions,
      damage: withPaths(found.damage),
      remaining: withPaths(remaining),
      missing: withPaths(missing),
    };
  });
  if (options.json) printJson({ store, remotes });
}

function describe({ path, version, device, problem }: RemoteProblem): string {
  if (path === '' && version === undefined) return `damaged: ${problem}`;
  return `damaged: ${printablePath(path)}${version === undefined ? '' : ` version ${version} of device ${device}`}: ${problem}`;
}

function describeMissing(missing: readonly RemoteProblem[]): string[] {
  if (missing.length === 0) return [];
  const subject = ({ path, version }: RemoteProblem): string =>
    version === undefined ? 'a file that has no history' : `${printablePath(path)} version ${version}`;
  return [...missing.map((item) => `missing: ${subject(item)}: ${item.problem}`), ...MISSING_ADVICE];
}

function asLines(url: string, { versions, damage, missing }: RemoteCheck, repaired: RemoteCheck | undefined): string[] {
  const checked = `Checked ${counted(versions, 'version')} on ${url}`;
  if (damage.length === 0)
    return [
      missing ? `${checked}: ${counted(missing.length, 'other')} should be there too.` : `${checked}: no damage.`,
    ];
  const lines = damage.map(describe);
  if (!repaired)
    return [...lines, `${checked}: ${counted(damage.length, 'problem')}. To send those again, add --repair.`];
  const outcome =
    repaired.damage.length === 0
      ? repaired.missing
        ? `It still lacks ${counted(repaired.missing.length, 'version')}, which this device cannot send.`
        : 'All were sent again.'
      : `${counted(repaired.damage.length, 'problem')} could not be repaired from here; another device may have those.`;
  return [...lines, ...repaired.damage.map((item) => `still ${describe(item)}`), `${checked}. ${outcome}`];
}
