/** The calls that Linux adds to POSIX. libfuse 2 carries none of them, so these use the kernel driver. */
import { beforeEach, expect, test } from 'vitest';
import { needsPrograms } from '../support/programs.js';
import { mountVolume } from '../support/test-volume.js';

const VERBS = `
# renameat2 FROM TO FLAGS prints ok or the errno.
renameat2() {
  python3 -c 'if 1:
    import ctypes, errno, os, sys
    old, new, flags = map(os.fsencode, sys.argv[1:])
    failed = ctypes.CDLL(None, use_errno=True).renameat2(-100, old, -100, new, int(flags))
    print(errno.errorcode[ctypes.get_errno()] if failed else "ok")' "$@"
}
# The ranges of a file that hold data, in KiB.
extents() {
  python3 -c 'if 1:
    import errno, os, sys
    fd, end = os.open(sys.argv[1], os.O_RDONLY), 0
    try:
        while True:
            start = os.lseek(fd, end, os.SEEK_DATA)
            end = os.lseek(fd, start, os.SEEK_HOLE)
            print(f"{start >> 10}-{end >> 10}")
    except OSError as error:
        assert error.errno == errno.ENXIO' "$1" | paste -sd ' '
}
`;
const [NOREPLACE, EXCHANGE, WHITEOUT] = [1, 2, 4];

beforeEach((context) => needsPrograms(context, 'python3', 'fallocate'));

test('fallocate grows, punches and zeroes as it does on a plain disk, and refuses to shift bytes', async () => {
  const volume = await mountVolume();
  const output = await volume.sh(`
    printf abcdefgh > file
    fallocate -l 10 file; fallocate --keep-size -l 1M file
    fallocate --punch-hole -o 1 -l 2 file; fallocate --zero-range -o 7 -l 5 file
    tr '\\0' . < file`);
  expect(output).toBe('a..defg.....');
  expect((await volume.history('file'))[0]).toBe('abcdefgh');
  await expect(volume.sh('fallocate --insert-range -l 4096 file')).rejects.toThrow(/not supported/);
  await expect(volume.sh('fallocate -l 900T file')).rejects.toThrow('No space left');
});

test('SEEK_DATA and SEEK_HOLE find the holes of a file, of an edit under way and of a version', async () => {
  const volume = await mountVolume();
  const output = await volume.sh(`${VERBS}
    head -c 1M /dev/urandom > file; truncate -s 8M file; fallocate --punch-hole -o 256K -l 256K file
    extents file
    exec 3>> file; printf %1024s >&3; extents file
    extents .versions/file/2`);
  expect(output.split('\n')).toEqual(['0-256 512-1024', '0-256 512-1024 8192-8193', '0-1024']);
});

test('restoring a large version with cp adds almost nothing to the store', async () => {
  const volume = await mountVolume();
  const stored = async (): Promise<number> =>
    (await volume.sandbox.json<{ storedBytes: number }>('status', volume.dir)).storedBytes;
  await volume.sh('head -c 32M /dev/urandom | tee "$SANDBOX/original" > large; printf spoilt > large');
  await volume.sandbox.yore('compact', volume.dir);
  const before = await stored();
  const written = async (): Promise<number> =>
    Number(await volume.sandbox.sh(`sed -n 's/^wchar: //p' /proc/${volume.pid}/io`));
  const writtenBefore = await written();

  await volume.sh('cp .versions/large/1 large');
  // A full copy that was later found to be a duplicate would leave the store small too.
  expect((await written()) - writtenBefore).toBeLessThan(2 ** 20);
  expect((await stored()) - before).toBeLessThan(2 ** 20);
  await volume.remount();
  expect(await volume.sh('cmp large "$SANDBOX/original" && ls .versions/large | wc -l')).toBe('3');
});

test('copy_file_range copies between odd offsets, and stops at the end of the source', async () => {
  const volume = await mountVolume();
  const output = await volume.sh(`python3 -c 'if 1:
    import os
    data = os.urandom(500_000)
    with open("from", "wb") as file: file.write(data)
    with open("from", "rb") as source, open("to", "wb") as target:
        print(os.copy_file_range(source.fileno(), target.fileno(), 10**6, 1001, 7))
    print(open("to", "rb").read() == bytes(7) + data[1001:])'`);
  expect(output).toBe('498999\nTrue');
});

test('RENAME_NOREPLACE moves only to a free name, and RENAME_WHITEOUT is refused', async () => {
  const volume = await mountVolume();
  const output = await volume.sh(`${VERBS} printf A > a; printf B > b
    renameat2 a b ${NOREPLACE}; renameat2 a c ${NOREPLACE}; renameat2 c d ${WHITEOUT}; cat *`);
  expect(output).toBe('EEXIST\nok\nEINVAL\nBA');
});

test('RENAME_EXCHANGE swaps files or folders, and adds a version to each name', async () => {
  const volume = await mountVolume();
  const output = await volume.sh(`${VERBS} printf A > a; printf B > b; mkdir d; printf F > d/f; printf C > c
    renameat2 a b ${EXCHANGE}; renameat2 c d ${EXCHANGE}; renameat2 a missing ${EXCHANGE}; cat a b c/f d`);
  expect(output).toBe('ok\nok\nENOENT\nBAFC');
  expect([await volume.history('a'), await volume.history('b')]).toEqual([
    ['A', 'B'],
    ['B', 'A'],
  ]);
});
