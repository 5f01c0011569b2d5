/** One process of the soak. It knows what its own files must hold, and checks shared ones by their own digests. */
import assert from 'node:assert/strict';
import { createHash, randomBytes, randomInt } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';

const NAMES = 12;
const SHARED_NAMES = 4;
const SIZES = [60, 2000, 2000, 30_000, 30_000, 300_000];
const DIGEST_BYTES = 32;

const [dir, index, deadline] = process.argv.slice(2);
const [home, shared] = [join(dir, `worker-${index}`), join(dir, 'shared')];
/** The bytes of each file that exists. */
const present = new Map();
/** The digests of all that each name has held. */
const held = new Map();

const sumOf = (bytes) => createHash('sha256').update(bytes).digest();
const pick = (items) => items[randomInt(items.length)];
const at = (...names) => join(home, ...names);

function record(name, bytes) {
  present.set(name, bytes);
  held.set(name, (held.get(name) ?? new Set()).add(sumOf(bytes).toString('hex')));
}

function edited(name) {
  const old = present.get(name) ?? randomBytes(pick(SIZES));
  const cut = randomInt(old.length);
  return Buffer.concat([old.subarray(0, cut), randomBytes(16), old.subarray(cut + 12)]);
}

function overwrite(name) {
  const bytes = edited(name);
  fs.writeFileSync(at(name), bytes, { flush: randomInt(20) === 0 });
  record(name, bytes);
}

function replace(name) {
  const bytes = edited(name);
  fs.writeFileSync(at('incoming'), bytes);
  fs.renameSync(at('incoming'), at(name));
  record(name, bytes);
}

function patch(name) {
  const bytes = Buffer.from(present.get(name));
  const offset = randomInt(bytes.length - 8);
  randomBytes(8).copy(bytes, offset);
  const fd = fs.openSync(at(name), 'r+');
  fs.writeSync(fd, bytes, offset, 8, offset);
  fs.closeSync(fd);
  record(name, bytes);
}

function rename(name) {
  const target = pick([...held.keys()]);
  const bytes = present.get(name);
  fs.renameSync(at(name), at(target));
  present.delete(name);
  record(target, bytes);
}

function remove(name) {
  fs.unlinkSync(at(name));
  present.delete(name);
}

function read(name) {
  assert(fs.readFileSync(at(name)).equals(present.get(name)), `${at(name)} is not its last save`);
}

function readHistory(name) {
  const folder = at('.versions', name);
  assert(fs.readFileSync(join(folder, 'latest')).equals(present.get(name)), `${folder}/latest is not the last save`);
  const version = join(folder, pick(fs.readdirSync(folder)));
  assert(held.get(name).has(sumOf(fs.readFileSync(version)).toString('hex')), `${version} was never saved`);
}

function share() {
  const name = `file-${randomInt(SHARED_NAMES)}`;
  const body = randomBytes(pick(SIZES) >> 3);
  fs.writeFileSync(at('outgoing'), Buffer.concat([sumOf(body), body]));
  fs.renameSync(at('outgoing'), join(shared, name));
  const folder = join(shared, '.versions', name);
  const version = join(folder, pick(fs.readdirSync(folder)));
  const bytes = fs.readFileSync(version);
  assert(sumOf(bytes.subarray(DIGEST_BYTES)).equals(bytes.subarray(0, DIGEST_BYTES)), `${version} is not whole`);
}

const ACTIONS = [overwrite, overwrite, replace, replace, patch, rename, remove, read, readHistory, readHistory, share];

fs.mkdirSync(home);
fs.mkdirSync(shared, { recursive: true });
while (Date.now() < Number(deadline)) {
  const name = `file-${randomInt(NAMES)}`;
  (present.has(name) ? pick(ACTIONS) : overwrite)(name);
}
for (const name of present.keys()) read(name);
