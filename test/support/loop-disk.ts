import { mkdirSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect } from 'vitest';
import { run } from './programs.js';
import { type Sandbox, umount } from './sandbox.js';

/** FS_IOC_SHUTDOWN with NOLOGFLUSH, on the descriptor whose device was checked. */
const SHUT_DOWN = `
import fcntl, os, struct, sys
fd = os.open(sys.argv[1], os.O_RDONLY | os.O_DIRECTORY)
if os.fstat(fd).st_dev != os.stat(sys.argv[2]).st_rdev: sys.exit('that is not the loop mount')
fcntl.ioctl(fd, 0x8004587D, struct.pack('I', 2))
`;

/** An ext4 file system in a file, whose power can be cut. */
export class LoopDisk {
  readonly dir: string;
  private readonly image: string;

  private constructor(sandbox: Sandbox) {
    this.dir = sandbox.path('disk');
    this.image = sandbox.path('disk.img');
    sandbox.defer(() => sandbox.mountPoints().includes(this.dir) && umount(this.dir));
  }

  static async create(sandbox: Sandbox): Promise<LoopDisk> {
    const disk = new LoopDisk(sandbox);
    mkdirSync(disk.dir);
    await run(['mkfs.ext4', '-q', '-b', '4096', disk.image, '128M']);
    await disk.mount();
    return disk;
  }

  /** Drops all that is not synced. Any other file system would be ruined by this, hence the checks. */
  async cutPower(): Promise<void> {
    const device = (await run(['findmnt', '--noheadings', '--output', 'SOURCE', '--mountpoint', this.dir])).trim();
    expect(device).toMatch(/^\/dev\/loop\d+$/);
    expect(readFileSync(`/sys/block/${basename(device)}/loop/backing_file`, 'utf8').trim()).toBe(this.image);
    await run(['python3', '-c', SHUT_DOWN, this.dir, device]);
  }

  async restart(): Promise<void> {
    await umount(this.dir);
    // A mount namespace that another test made meanwhile holds a copy, and a new mount would share its dead superblock.
    await expect.poll(() => run(['losetup', '--associated', this.image])).toBe('');
    await this.mount();
  }

  private async mount(): Promise<void> {
    // ext4 is kept from syncing anything that it was not asked to.
    await run(['mount', '-o', 'loop,commit=600,noauto_da_alloc', this.image, this.dir]);
  }
}
