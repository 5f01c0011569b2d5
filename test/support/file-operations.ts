/** Random file operations that can be applied to any folder, and a way to see what they left. */
import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { codeOf } from '../../src/errors.js';

// Few names, so that operations meet. `d` and `e` start out as folders.
const path = fc.oneof(
  { weight: 6, arbitrary: fc.constantFrom('a', 'b', 'd/a', 'd/b', 'e/a') },
  { weight: 1, arbitrary: fc.constantFrom('d', 'e', 'd/e', 'd/e/a', 'a/a') },
);
const amount = fc.oneof(fc.nat(20), fc.integer({ min: 4090, max: 4100 }), fc.nat(300_000));
const bytes = fc.record({ length: amount, seed: fc.nat(3) });
const slot = fc.nat(1);

const of = <K extends string, F extends object>(kind: K, fields: { [P in keyof F]: fc.Arbitrary<F[P]> }) =>
  fc.record<F>(fields).map((values) => ({ kind, ...values }));

const OPERATIONS = [
  of('save', { path, bytes }),
  of('append', { path, bytes }),
  of('patch', { path, offset: amount, bytes }),
  of('truncate', { path, size: amount }),
  of('read', { path }),
  of('copy', { path, to: path }),
  of('rename', { path, to: path }),
  of('link', { path, to: path }),
  // A target is a bare name, so no link leads out of the folder under test.
  of('symlink', { path, target: fc.constantFrom('a', 'b', 'nowhere') }),
  of('unlink', { path }),
  of('mkdir', { path }),
  of('rmdir', { path }),
  of('chmod', { path, mode: fc.constantFrom(0o700, 0o755, 0o764) }),
  of('open', { path, slot }),
  of('writeOpen', { slot, offset: amount, bytes }),
  of('truncateOpen', { slot, size: amount }),
  of('readOpen', { slot, offset: amount, length: amount }),
  of('close', { slot }),
];

export const operation = fc.oneof(...OPERATIONS);

export type Operation = typeof operation extends fc.Arbitrary<infer T> ? T : never;

const digest = (data: Buffer) => `${data.length} bytes, ${createHash('sha1').update(data).digest('hex')}`;

/** Equal seeds give equal prefixes, so that versions have something in common. */
const generate = ({ length, seed }: { length: number; seed: number }) =>
  length === 0 ? Buffer.alloc(0) : createHash('shake128', { outputLength: length }).update(`${seed}`).digest();

/** A folder and the files held open in it. */
export class Workspace {
  private readonly handles = new Map<number, fs.FileHandle>();

  private constructor(readonly root: string) {}

  static async create(root: string): Promise<Workspace> {
    for (const folder of ['', 'd', 'e']) await fs.mkdir(join(root, folder));
    for (const file of ['a', 'd/a']) await fs.writeFile(join(root, file), generate({ length: 70_000, seed: 0 }));
    return new Workspace(root);
  }

  /** Returns what the operation gave: its result, or its errno. */
  async apply(step: Operation): Promise<unknown> {
    try {
      return await this.perform(step);
    } catch (error) {
      if (codeOf(error) === undefined) throw error;
      return codeOf(error);
    }
  }

  async closeAll(): Promise<void> {
    for (const slot of [...this.handles.keys()]) await this.close(slot);
  }

  /** Everything that two file systems must agree on, by path. Names of one inode show as the first of them. */
  async tree(): Promise<Record<string, string>> {
    const tree: Record<string, string> = {};
    const firstNames = new Map<bigint, string>();
    const visit = async (name: string): Promise<void> => {
      const full = join(this.root, name);
      const stats = await fs.lstat(full, { bigint: true });
      if (!firstNames.has(stats.ino)) firstNames.set(stats.ino, name);
      tree[name] = `mode ${stats.mode.toString(8)}`;
      if (stats.isDirectory()) {
        for (const child of (await fs.readdir(full)).sort()) await visit(join(name, child));
      } else {
        const content = stats.isFile() ? digest(await fs.readFile(full)) : await fs.readlink(full);
        tree[name] += `, size ${stats.size}, ${stats.nlink} links, inode of ${firstNames.get(stats.ino)}, ${content}`;
      }
    };
    await visit('.');
    return tree;
  }

  private async perform(step: Operation): Promise<unknown> {
    const at = (name: string) => join(this.root, name);
    const openToEdit = (name: string) => fs.open(at(name), constants.O_RDWR | constants.O_CREAT);
    switch (step.kind) {
      case 'save':
        return fs.writeFile(at(step.path), generate(step.bytes));
      case 'append':
        return fs.appendFile(at(step.path), generate(step.bytes));
      case 'patch': {
        const handle = await openToEdit(step.path);
        return write(handle, step.offset, generate(step.bytes)).finally(() => handle.close());
      }
      case 'truncate':
        return fs.truncate(at(step.path), step.size);
      case 'read':
        return digest(await fs.readFile(at(step.path)));
      case 'copy':
        return fs.copyFile(at(step.path), at(step.to));
      case 'rename':
        return fs.rename(at(step.path), at(step.to));
      case 'link':
        return fs.link(at(step.path), at(step.to));
      case 'symlink':
        return fs.symlink(step.target, at(step.path));
      case 'unlink':
        return fs.unlink(at(step.path));
      case 'mkdir':
        return fs.mkdir(at(step.path));
      case 'rmdir':
        return fs.rmdir(at(step.path));
      case 'chmod':
        return fs.chmod(at(step.path), step.mode);
      case 'open':
        await this.close(step.slot);
        return void this.handles.set(step.slot, await openToEdit(step.path));
      case 'writeOpen':
        return write(this.handles.get(step.slot), step.offset, generate(step.bytes));
      case 'truncateOpen':
        return this.handles.get(step.slot)?.truncate(step.size);
      case 'readOpen': {
        const got = await this.handles.get(step.slot)?.read(Buffer.alloc(step.length + 1), 0, step.length, step.offset);
        return got && digest(got.buffer.subarray(0, got.bytesRead));
      }
      case 'close':
        return this.close(step.slot);
    }
  }

  private async close(slot: number): Promise<void> {
    const handle = this.handles.get(slot);
    this.handles.delete(slot);
    await handle?.close();
  }
}

async function write(handle: fs.FileHandle | undefined, offset: number, data: Buffer): Promise<number | undefined> {
  return (await handle?.write(data, 0, data.length, offset))?.bytesWritten;
}
