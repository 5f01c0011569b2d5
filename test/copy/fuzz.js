/**
 * Records both directions of a real copy in the current folder, and plays mutations of them to the frame parser, a
 * sender and a receiver. Any error but a refusal ends the process.
 */
import fs from 'node:fs';
import { PassThrough, Readable, Writable } from 'node:stream';
import { Channel } from '../../dist/copy/channel.js';
import { Job } from '../../dist/copy/job.js';
import { decode, encode } from '../../dist/copy/messages.js';
import { receive } from '../../dist/copy/receiver.js';
import { sendPath } from '../../dist/copy/session.js';
import { YoreError } from '../../dist/errors.js';

const ROUNDS = { parser: 20_000, sender: 400, receiver: 200 };
const newJob = () => new Job({ inPlace: true, cycles: 'trim', window: 10 });

let state = 1;
const below = (limit) => (state = (state * 48271) % 0x7fffffff) % limit;

function mutated(original) {
  let bytes = Buffer.from(original);
  for (let left = 1 + below(3); left > 0; left--) {
    const at = below(bytes.length);
    const pieces = [
      [below(256)],
      [bytes[at] ^ (1 << below(8))],
      [],
      Array(below(9)).fill(0xff),
      bytes.subarray(at, at + 9),
    ];
    bytes = Buffer.concat([bytes.subarray(0, at), Buffer.from(pieces[below(pieces.length)]), bytes.subarray(at + 1)]);
  }
  return bytes;
}

const OLD = Buffer.from(Array.from({ length: 2800 }, () => below(256)));

function resetDestination() {
  fs.rmSync('dest', { recursive: true, force: true });
  fs.mkdirSync('dest');
  fs.writeFileSync('dest/file', OLD);
}

async function record() {
  fs.mkdirSync('src/folder', { recursive: true });
  fs.writeFileSync('src/file', Buffer.concat([Buffer.from('new'), OLD]));
  fs.linkSync('src/file', 'src/folder/twin');
  fs.symlinkSync('..', 'src/link');
  resetDestination();
  const [up, down] = [[], []];
  const tap = (log) => new PassThrough({ transform: (chunk, _, done) => (log.push(chunk), done(null, chunk)) });
  const [a, b] = [tap(up), tap(down)];
  await Promise.all([sendPath(new Channel(b, a), 'src/', newJob()), receive(new Channel(a, b), 'dest', '', newJob())]);
  return [Buffer.concat(up), Buffer.concat(down)];
}

/** The peer's bytes come a few at a time, with a turn between, so that answers tend to follow their requests. */
function replaying(bytes) {
  async function* slowly() {
    for (let at = 0; at < bytes.length; at += 16) {
      await fs.promises.access('.');
      yield bytes.subarray(at, at + 16);
    }
  }
  return new Channel(Readable.from(slowly()), new Writable({ write: (_chunk, _encoding, done) => done() }));
}

function parse(bytes) {
  for (let frame; (frame = decode(bytes)); bytes = bytes.subarray(frame[1])) encode(frame[0]);
}

const tally = { accepted: 0, refused: 0 };

async function attempt(work) {
  try {
    await work();
    tally.accepted++;
  } catch (error) {
    if (!(error instanceof YoreError)) throw error;
    tally.refused++;
  }
}

const [fromSender, fromReceiver] = await record();
for (let i = 0; i < ROUNDS.parser; i++) await attempt(() => parse(mutated(i % 2 ? fromSender : fromReceiver)));
for (let i = 0; i < ROUNDS.sender; i++)
  await attempt(() => sendPath(replaying(mutated(fromReceiver)), 'src/', newJob()));
for (let i = 0; i < ROUNDS.receiver; i++) {
  resetDestination();
  await attempt(() => receive(replaying(mutated(fromSender)), 'dest', '', newJob()));
}
console.log(JSON.stringify({ ...tally, peakBytes: process.resourceUsage().maxRSS * 1024 }));
