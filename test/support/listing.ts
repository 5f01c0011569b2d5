/** Everything that a mount shows, as text: its files, all their versions, and the tree at each tag. */
import { createHash } from 'node:crypto';
import { lstat, readdir, readFile, readlink } from 'node:fs/promises';

const STAMP = /_\d{4}-\d\d-\d\dT[\d-]+Z/;
const bytesOf = (path: string) => Buffer.from(path, 'latin1');

/** A line for each name, with a byte to a character. Times are left out for the paths that match `undated`. */
export async function listingOf(mountPoint: string, undated: RegExp) {
  const lines: string[] = [];
  async function visit(path: string) {
    const full = bytesOf(`${mountPoint}/${path}`);
    const status = await lstat(full, { bigint: true });
    const isNew = undated.test(path);
    const facts: unknown[] = [isNew ? path.replace(STAMP, '') : path, status.mode.toString(8), status.uid, status.gid];
    if (status.isFile()) {
      const sha256 = createHash('sha256').update(await readFile(full));
      facts.push(status.size, status.nlink, isNew ? 'new' : status.mtimeNs, sha256.digest('hex'));
    } else facts.push(status.isSymbolicLink() ? await readlink(full) : status.rdev);
    lines.push(facts.join('\t'));
    if (status.isDirectory()) await visitInside(path);
  }
  async function visitInside(folder: string) {
    for (const name of (await readdir(bytesOf(`${mountPoint}/${folder}`), 'latin1')).sort())
      await visit(`${folder}/${name}`);
  }
  await visitInside('.');
  await visitInside('.versions');
  return lines;
}
