import { isShellReading } from '../../os/processes.js';
import { unlessUnreadable } from '../../store/damage.js';
import type { Parts } from '../parts.js';
import type { Inode } from '../records/inodes.js';

const EXECUTABLE = 0o111;
/** How a program, a shared library or a script begins. */
const MAGIC = ['\x7fELF', '#!'];
const MAGIC_BYTES = 4;
/** Code that need have neither such a beginning nor an executable mode. */
const CODE_NAME = /\.(sh|bash|zsh|ksh|jar|pyz|asar|dll|exe)$/;

/**
 * Tells, for one tree edit, which files are running: programs, shared libraries and scripts that are open for reading.
 * Their code is read as it is needed, so a process whose file is overwritten crashes, or runs half a line.
 *
 * The kernel does not report mappings, and reading a process's list of them can wait for a page fault that we must serve.
 * So this goes by what the file is. A file that is open for writing too does not count: it has to keep its inode, or its
 * writer would go on in a file that has no name.
 */
export class RunningFiles {
  private readers: Map<number, Set<number>> | undefined;
  private readonly successors = new Map<number, number>();

  constructor(private readonly parts: Parts) {}

  has(ino: number): boolean {
    const { handles, writers, saves, inodes } = this.parts;
    const threads = (this.readers ??= handles.readers()).get(ino);
    if (!threads || writers.isOpen(ino) || saves.draftOf(ino)) return false;
    const inode = inodes.get(ino);
    return inode.nlink > 0 && (this.isCode(inode) || [...threads].some((thread) => isShellReading(thread, ino)));
  }

  /** Makes a copy of a file, to which the caller must move all of the file's names. */
  makeSuccessor(ino: number): number {
    const { namespace, inodes, archives } = this.parts;
    const copy = namespace.duplicate(ino);
    archives.contents.pin(inodes.get(copy).content);
    this.successors.set(ino, copy);
    return copy;
  }

  /** The inode that has taken over a file's names, or else the file itself. */
  successorOf(ino: number): number {
    const copy = this.successors.get(ino);
    // An inner edit that was rolled back has given the names back.
    return copy !== undefined && this.parts.inodes.get(ino).nlink === 0 ? copy : ino;
  }

  /** A file whose beginning cannot be read here may be code. */
  private isCode({ mode, name, content, size }: Inode): boolean {
    const { contents } = this.parts.archives;
    if (size === 0) return false;
    if (mode & EXECUTABLE || CODE_NAME.test(name.toString('latin1')) || !contents.isLocal(content)) return true;
    const start = unlessUnreadable(() => contents.bytes(content, 0, Math.min(size, MAGIC_BYTES)).toString('latin1'));
    return start === undefined || MAGIC.some((magic) => start.startsWith(magic));
  }
}
