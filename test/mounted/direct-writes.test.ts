/** A file that is opened only to be written afresh is written past the page cache. Nobody may notice. */
import { beforeEach, expect, test } from 'vitest';
import { needsPrograms, needsRoot } from '../support/programs.js';
import { mountVolume } from '../support/test-volume.js';

beforeEach((context) => needsPrograms(context, 'python3'));

test('readers and mappings see each write as soon as it has returned', async () => {
  const volume = await mountVolume();
  const stale = await volume.sh(`python3 -c 'if 1:
    import mmap, os
    writer = os.open("f", os.O_WRONLY | os.O_CREAT)
    os.write(writer, bytes(8))
    reader = os.open("f", os.O_RDONLY)
    view, stale = mmap.mmap(reader, 8, prot=mmap.PROT_READ), 0
    for n in range(300):
        text = b"%08d" % n
        os.pwrite(writer, text, 0)
        os.pwrite(writer, text, 8 * n + 8)
        stale += view[:] != text or os.pread(reader, 9, 8 * n + 8) != text
    view.close()
    os.close(reader)
    for text in b"one", b"two":
        os.pwrite(writer, text, 0)
        stale += open("f", "rb").read(3) != text
    print(stale)'`);
  expect(stale).toBe('0');
});

test('a write takes away capabilities that were given while the file was open', async (context) => {
  needsRoot(context);
  const volume = await mountVolume();
  const left = await volume.sh(`python3 -c 'if 1:
    import os, struct
    writer = os.open("f", os.O_WRONLY | os.O_CREAT)
    os.setxattr("f", "security.capability", struct.pack("<5I", 0x2000000, 1, 0, 0, 0))
    print(os.listxattr("f"), end=" ")
    os.write(writer, b"x")
    print(os.listxattr("f"))'`);
  expect(left).toBe("['security.capability'] []");
});
