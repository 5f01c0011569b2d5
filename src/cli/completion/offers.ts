/** Asks a volume for the tags, jobs and deleted names that complete a word. */
import { readdirSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { call, callDaemon } from '../../daemon/client.js';
import type { Name } from '../../volume/file-system.js';
import { bytesOf as bufferOf } from '../../volume/paths.js';
import { locate } from '../arguments/locate.js';
import { bytesOf, textOf } from '../arguments/paths.js';
import { yoreMountHolding } from '../mounts/yore-mounts.js';
import { counted, escapeControls } from '../output/output.js';
import type { Request } from './request.js';

const MOST_JOBS = 100;

export interface Offer {
  /** The whole value, which begins with what was typed. A folder's ends with a slash. */
  readonly value: Name;
  readonly description: string;
}

/** The shell has not expanded a tilde yet. */
function expanded(path: Name): Name {
  return path.replace(/^~(?=\/|$)/, () => bytesOf(homedir()));
}

function folderOf(typed: Name): Name {
  return typed.slice(0, typed.lastIndexOf('/') + 1);
}

export async function offersFor(request: Request): Promise<Offer[]> {
  const { kind, typed } = request;
  const argument = textOf(expanded(kind === 'names' ? folderOf(typed) || '.' : request.path));
  // `locate` reads links, and in a mount whose daemon is stuck that would block this process for good.
  const mount = yoreMountHolding(resolve(argument));
  if (mount && !(await callDaemon(mount.source, 'moments', {}))) return [];
  const { store, path } = locate(argument, request.store && textOf(expanded(request.store)));
  const all = await { tags, jobs, names }[kind](store, path, typed);
  return all.filter(({ value }) => value.startsWith(typed));
}

async function tags(store: string): Promise<Offer[]> {
  return (await call(store, 'moments', {})).tags.map(({ name }) => ({ value: name, description: 'tag' }));
}

async function jobs(store: string): Promise<Offer[]> {
  return (await call(store, 'recentJobs', { limit: MOST_JOBS })).map(({ id, program, files }) => ({
    value: id,
    description: bytesOf(`${escapeControls(program) || '-'}, ${counted(files, 'file')}`),
  }));
}

/** The names that have a history and that the shell will not find: deleted ones, or all in an unmounted folder. */
async function names(store: string, path: Name, typed: Name): Promise<Offer[]> {
  const folder = folderOf(typed);
  const listed = (await call(store, 'history', { path, namesOnly: true })).names ?? [];
  const present = new Set(namesOnDisk(folder));
  return listed
    .filter(({ name }) => !present.has(name) && isShown(folder + name, typed))
    .map(({ name, kind, deleted }) => ({
      value: folder + name + (kind === 'folder' ? '/' : ''),
      description: deleted ? 'deleted' : '',
    }));
}

/** The paths on disk that begin with `typed`, for a shell that cannot add them to other offers by itself. */
export function pathsOnDisk(typed: Name): Name[] {
  const folder = folderOf(typed);
  return namesOnDisk(folder)
    .map((name) => folder + name)
    .filter((path) => isShown(path, typed))
    .map((path) => (statSync(bufferOf(expanded(path)), { throwIfNoEntry: false })?.isDirectory() ? `${path}/` : path));
}

/** As in a shell, a hidden name is offered only once its dot has been typed. */
function isShown(path: Name, typed: Name): boolean {
  return path.startsWith(typed) && !(typed === folderOf(typed) && path[typed.length] === '.');
}

function namesOnDisk(folder: Name): Name[] {
  try {
    return readdirSync(bufferOf(expanded(folder) || '.'), 'latin1');
  } catch {
    return [];
  }
}
