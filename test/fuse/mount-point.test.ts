import { describe, expect, it } from 'vitest';
import { optionList } from '../../src/fuse/fusermount.js';
import { findDevice } from '../../src/os/mount-table.js';

describe('mounting', () => {
  it("keeps a store's path from adding options", () => {
    const options = optionList({ source: '/a b,suid\\', readOnly: true, allowOther: false });
    expect(options.join(',')).toBe('ro,nosuid,nodev,default_permissions,subtype=yore,fsname=/a b\\,suid\\\\');
  });

  it('finds the topmost mount on a path that the table escapes', () => {
    const table = [
      '45 27 0:40 / /mnt/a\\040b\\134c rw - tmpfs tmpfs rw',
      '46 45 0:41 / /mnt/a\\040b\\134c rw - fuse.yore /store rw',
      '',
    ].join('\n');
    expect(findDevice(table, '/mnt/a b\\c')).toBe('0:41');
    expect(findDevice(table, '/mnt/a')).toBeUndefined();
  });
});
