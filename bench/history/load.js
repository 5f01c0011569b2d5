import { statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { readGitHistory } from './git.js';
import { readXzHistory } from './xz.js';

/**
 * Holds a history in memory, so that reading it is no part of any timing. Each version has a `path`, a `number` from 1
 * within that path, and `bytes`. As in the paper there are only insertions: deletions and unchanged saves are dropped.
 */
export async function loadHistory(source, { pathspecs = [], limit = Infinity } = {}) {
  const records = statSync(source).isDirectory() ? readGitHistory(source, pathspecs) : readXzHistory(source);
  const [versions, latest] = [[], new Map()];
  for await (const { path, bytes } of records) {
    const previous = latest.get(path);
    if (!bytes || previous?.bytes.equals(bytes)) continue;
    latest.set(path, { path: harmless(path), number: (previous?.number ?? 0) + 1, bytes });
    if (versions.push(latest.get(path)) >= limit) break;
  }
  if (versions.length === 0) throw new Error(`${source} has no versions to measure`);
  return { name: basename(resolve(source)).replace(/(\.history)?\.xz$/, ''), versions };
}

/** Keeps a file apart from a folder that once had its name, and takes the meaning from `..` and `.gitattributes`. */
function harmless(path) {
  const names = path
    .split('/')
    .map((name) => name.replace(/[^\w.-]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
  return names.map((name, i) => (i < names.length - 1 ? 'd' : 'f') + name).join('/');
}
