/**
 * The real LevelDB, made to repeat. Its asynchronous calls run as the scheduler's tasks, and after every call the
 * simulation waits until LevelDB's own compaction thread is asleep.
 */
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Level } from 'level';
import { type Callable, replace } from './replace.js';

const ASYNCHRONOUS = ['db_get', 'db_put', 'db_del', 'db_compact_range', 'batch_do', 'batch_write', 'iterator_nextv'];
/** A lookup takes a millisecond this often, so that long work uses up its time slices. */
const LOOKUPS_A_MILLISECOND = 4;

const requireAsLevel = createRequire(createRequire(import.meta.url).resolve('level'));
const binding = requireAsLevel('classic-level/binding.js') as Record<string, Callable>;
const status = Buffer.alloc(64);
const neverSet = new Int32Array(new SharedArrayBuffer(4));
/** The compaction thread's `stat` in /proc, kept open. */
let compactor: number | undefined;

/** LevelDB starts its one thread at the first compaction in a process, so the thread that appears then is that one. */
export async function findCompactionThread(): Promise<void> {
  if (compactor !== undefined) return;
  const folder = fs.mkdtempSync(join(tmpdir(), 'yore-simulator-'));
  const db = new Level(folder) as Level & { compactRange(start: string, end: string): Promise<void> };
  await db.put('key', 'value');
  const before = fs.readdirSync('/proc/self/task');
  await db.compactRange('a', 'z');
  const started = fs.readdirSync('/proc/self/task').filter((thread) => !before.includes(thread));
  await db.close();
  fs.rmSync(folder, { recursive: true });
  if (started.length !== 1) throw new Error('The simulator must be the first to use LevelDB in its process.');
  compactor = fs.openSync(`/proc/self/task/${started[0]}/stat`, 'r');
}

function afterCompactions<T>(result: T): T {
  const isAsleep = () => status.toString('latin1', 0, fs.readSync(compactor!, status, 0, 64, 0)).includes(') S ');
  while (!isAsleep()) Atomics.wait(neverSet, 0, 0, 0.1);
  return result;
}

export function simulateLevelDb(): void {
  for (const name of ASYNCHRONOUS)
    replace(binding, name, (scheduler, real, args) => scheduler.io(async () => afterCompactions(await real(...args))));
  replace(binding, 'db_get_sync', (scheduler, real, args) => {
    if (++scheduler.lookups % LOOKUPS_A_MILLISECOND === 0) scheduler.now++;
    return afterCompactions(real(...args));
  });
  // Closing writes nothing, so it leaves what a killed process would.
  replace(binding, 'db_open', (scheduler, real, [db, ...args]) => {
    const { resources } = scheduler.owner;
    return scheduler.io(async () => {
      afterCompactions(await real(db, ...args));
      resources.set(db, () => binding.db_close!(db));
    });
  });
  replace(binding, 'db_close', (scheduler, real, [db]) => {
    const { resources } = scheduler.owner;
    return scheduler.io(() => (resources.delete(db), real(db)));
  });
  replace(binding, 'iterator_init', ({ owner }, real, args) => {
    const iterator = real(...args);
    owner.resources.set(iterator, () => binding.iterator_close!(iterator));
    return iterator;
  });
  replace(binding, 'iterator_close', ({ owner }, real, [iterator]) => {
    owner.resources.delete(iterator);
    return real(iterator);
  });
}
