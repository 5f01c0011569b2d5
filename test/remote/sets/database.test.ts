import { constants } from 'node:fs';
import { beforeEach, expect, it } from 'vitest';
import { spoil } from '../../support/damage.js';
import { inspect, work } from '../../support/in-folder.js';
import { internalsOf } from '../../support/internals.js';
import { needsPrograms } from '../../support/programs.js';
import { Bucket, converge, Device, listing, texts } from '../../support/remotes.js';

beforeEach((context) => needsPrograms(context, 'sqlite3'));

const insert = (row: string, count = 1) =>
  `insert into t select '${row}', randomblob(900) from generate_series(1, ${count})`;
const write = (row: string) => `sqlite3 app.db "${insert(row, 20)}"`;
/** Leaves the rows in the write-ahead log, as a program does that still has the database open. */
const writeToLog = (row: string) => `sqlite3 app.db '.dbconfig no_ckpt_on_close on' "${insert(row)}"`;
/** Leaves what a crash in the middle of a transaction would. */
const leaveHotJournal = `mkdir t; sqlite3 app.db 'pragma cache_size=1' begin "${insert('uncommitted', 200)}" '.shell cp app.db* t'
  mv t/* .; rmdir t; test -s app.db-journal`;
const READ = `sqlite3 app.db 'select count(*) from t'`;

async function pair(mode = 'wal', then = '') {
  const a = await Device.join(await Bucket.create());
  await work(a.tree, `sqlite3 app.db 'pragma journal_mode=${mode}; create table t(name, filler)'; ${then}`);
  await a.push();
  return [a, await Device.clone(a.bucket)] as const;
}

/** The names in each database's rows, conflict copies first. */
function databases({ tree }: Device) {
  const query = `pragma integrity_check; select distinct name from t`;
  return inspect(tree, `for db in *.db; do sqlite3 $db '${query}' | xargs; done`).then((text) => text.split('\n'));
}

async function agreed(...devices: Device[]) {
  await converge(...devices);
  const [first, ...others] = devices.map(({ tree }) =>
    Object.entries(listing(tree)).filter(([path]) => !path.endsWith('-shm')),
  );
  for (const other of others) expect(other).toEqual(first);
  return databases(devices[0]!);
}

it.each([
  ['a log and a database', 'wal', writeToLog('a'), write('b')],
  ['a database and a log', 'wal', write('a'), writeToLog('b')],
  ['two logs', 'wal', writeToLog('a'), writeToLog('b')],
  ['a hot journal and a database', 'delete', `${write('a')}; ${leaveHotJournal}`, write('b')],
  ['a database and a hot journal', 'delete', write('a'), `${write('b')}; ${leaveHotJournal}`],
])('keeps two whole databases when %s are written concurrently', async (_, mode, byA, byB) => {
  const [a, b] = await pair(mode);
  const watcher = await Device.clone(a.bucket);
  await work(a.tree, byA);
  await work(b.tree, byB);
  await a.push();
  await watcher.pull();
  const { changes, conflicts } = await b.pull();
  expect(conflicts).toEqual([expect.stringMatching(/^app\.conflict-[\d-]+-\w{8}\.db$/)]);
  expect(changes).toBeGreaterThan(0);
  expect(await databases(b)).toEqual(['ok a', 'ok b']);
  await b.collect();
  expect(await agreed(watcher, a, b, await Device.join(a.bucket))).toEqual(['ok a', 'ok b']);
  await work(a.tree, write('next'));
  expect(await agreed(a, b, watcher)).toEqual(['ok a', 'ok b next']);
});

it('gives the name to a write, though a reader made a checkpoint later', async () => {
  const [a, b] = await pair('wal', writeToLog('old'));
  await work(a.tree, writeToLog('new'));
  await work(b.tree, READ);
  expect(b.tree.list()).toEqual(['app.db']);
  expect(await agreed(a, b)).toEqual(['ok old', 'ok old new']);
});

it('keeps a database whose log was written while another device deleted it', async () => {
  const [a, b] = await pair();
  await work(a.tree, writeToLog('a'));
  b.tree.remove('app.db');
  expect(await agreed(b, a)).toEqual(['ok a']);
});

it('takes the files that a reader makes for no edit', async () => {
  const [a, b] = await pair();
  await work(a.tree, write('a'));
  await work(b.tree, `sqlite3 -readonly app.db 'select * from t'`);
  expect(b.tree.list()).toEqual(['app.db', 'app.db-shm', 'app.db-wal']);
  expect((await b.push()).paths).toBe(0);
  expect(await agreed(a, b)).toEqual(['ok a']);
  expect(b.tree.list()).toEqual(['app.db']);
});

it.each(['app.db', 'app.db-wal', 'app.db-shm'])('changes nothing while %s is open for reading', async (name) => {
  const [a, b] = await pair('wal', writeToLog('old'));
  await work(b.tree, `sqlite3 -readonly app.db 'select name from t'`);
  const [before, handle] = [listing(b.tree), b.tree.open(name, constants.O_RDONLY)];
  await work(a.tree, write('new'));
  await a.push();
  expect((await b.pull()).waiting).toEqual([{ path: 'app.db', obstacle: 'busy' }]);
  expect(listing(b.tree)).toEqual(before);
  b.tree.close(handle);
  expect(await agreed(a, b)).toEqual(['ok old new']);
});

it('does not replace a database under a log that is ignored here', async () => {
  const [a, b] = await pair('wal', `echo '*-wal' > .yoreignore`);
  await work(b.tree, writeToLog('b'));
  await work(a.tree, write('a'));
  await converge(a, b);
  expect(await databases(b)).toEqual(['ok b']);
  await work(b.tree, READ);
  expect(await agreed(a, b)).toEqual(['ok a', 'ok b']);
});

it.each([
  ['alone', 0],
  ['among 2,000 other files', 2000],
])('sends no part of a database whose log is damaged here, %s', { timeout: 120_000 }, async (_, others) => {
  const [a, b] = await pair('wal', writeToLog('old'));
  await work(a.tree, `${write('new')}; ${writeToLog('newer').replace('900', '900000')}`);
  // These names sort between the database and its log.
  for (let i = 0; i < others; i++) a.tree.write(`app.db-other${i}`, '');
  const log = a.tree.read('app.db-wal');
  await internalsOf(a.tree.volume).store.checkpoint();
  spoil(a.tree.folder, log.subarray(100_000));
  a.tree.volume.store.dropCaches();
  expect(await a.push()).toMatchObject({ paths: others, damaged: expect.toSatisfy((count) => count > 0) });
  await b.pull();
  expect(await databases(b)).toEqual(['ok old']);
  a.tree.write('app.db-wal', log);
  expect(await agreed(a, b)).toEqual(['ok old new newer']);
});

it('syncs other files that have such names one by one', async () => {
  const [a, b] = await pair('wal', 'rm app.db; touch dream dream-journal dream-shm; mkdir work; touch work-journal');
  a.tree.write('dream', 'a');
  for (const name of ['dream-journal', 'dream-shm', 'work-journal']) b.tree.write(name, 'b');
  await converge(a, b);
  expect(texts(a.tree)).toEqual({ dream: 'a', 'dream-journal': 'b', 'dream-shm': 'b', 'work-journal': 'b' });
  expect(texts(b.tree)).toEqual(texts(a.tree));
});
