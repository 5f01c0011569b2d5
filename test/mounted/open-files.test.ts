/** Real programs against files that another program holds open. test/volume/open-files.test.ts has the rules. */
import { beforeEach, describe, expect, test } from 'vitest';
import { needsPrograms } from '../support/programs.js';
import { drivers, mountVolume } from '../support/test-volume.js';

beforeEach((context) => needsPrograms(context, 'python3'));

describe.each(drivers())('%s driver', (driver) => {
  test('a database and a log keep their bytes when another program destroys them', async () => {
    const volume = await mountVolume({ driver });
    const lost = await volume.sh(`python3 -c 'if 1:
      import glob, os, sqlite3, subprocess
      commands = ["echo oops > $0", ": > $0", "truncate -s 3 $0", "dd if=/dev/zero of=$0 count=20 conv=notrunc status=none",
                  "echo oops > new; mv new $0", "rm $0"]
      for n, command in enumerate(commands):
          db = sqlite3.connect(f"{n}.db")
          db.execute("create table t(x)")
          db.execute("insert into t values(?)", ["precious"])
          db.commit()
          os.write(os.open(f"{n}.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND), b"precious")
          for name in f"{n}.db", f"{n}.log":
              subprocess.run(["sh", "-c", command, name], check=True)
              if not any(b"precious" in open(path, "rb").read() for path in glob.glob(f".versions/{name}/*")):
                  print(name, command)'`);
    expect(lost).toBe('');
  });

  test('the processes of a database make no version for each commit', async () => {
    const volume = await mountVolume({ driver });
    await volume.sh(`python3 -c 'if 1:
      import os, sqlite3
      for mode in "delete", "wal":
          db = sqlite3.connect(mode)
          db.executescript(f"pragma journal_mode={mode}; create table t(x)")
          db.close()
          (read, write), (read_back, write_back) = os.pipe(), os.pipe()
          child = os.fork()
          turn, other = (read, write_back) if child else (read_back, write)
          db = sqlite3.connect(mode, isolation_level=None)
          if child: os.write(other, b".")
          for n in range(20):
              os.read(turn, 1)
              db.execute("insert into t values(?)", [n])
              os.write(other, b".")
          if not child: os._exit(0)
          os.wait()
          db.close()'`);
    for (const name of ['delete', 'wal', 'wal-wal'])
      expect((await volume.history(name)).length, name).toBeLessThanOrEqual(6);
  });

  test('changes through a mapping outlive the file, and anonymous temporary files leave nothing', async () => {
    const volume = await mountVolume({ driver });
    await volume.sh(`echo saved | tee deleted > replaced; echo new > new; python3 -c 'if 1:
      import mmap, os, tempfile
      for name in "deleted", "replaced":
          fd = os.open(name, os.O_RDWR)
          view = mmap.mmap(fd, 0)
          os.close(fd)
          view[:5] = b"later"
          os.unlink(name) if name == "deleted" else os.rename("new", name)
          view.close()
      with tempfile.TemporaryFile(dir=".") as file:
          file.write(b"scratch")'`);
    await expect.poll(() => volume.history('deleted')).toEqual(['saved\n', 'later\n']);
    await expect.poll(() => volume.history('replaced')).toEqual(['saved\n', 'new\n', 'later\n', 'new\n']);
    expect(await volume.sh('ls .versions')).toBe('deleted\nreplaced');
  });
});
