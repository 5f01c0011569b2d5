/** The side that has the new files. It answers each request, in order, with the commands that make that file. */
import { commandsFor } from '../delta/block-commands.js';
import { BlockIndex } from '../delta/block-index.js';
import {
  blockCount,
  FULL_STRONG_BYTES,
  type Layout,
  MAX_BLOCK_BYTES,
  MAX_BLOCKS,
  type Read,
  WEAK_BYTES,
} from '../delta/block-sums.js';
import { codeOf } from '../errors.js';
import { reasonOf } from '../plain/report.js';
import { isFile } from '../volume/modes.js';
import { newFileHash, scratch } from './bytes.js';
import type { Channel } from './channel.js';
import { sendListing } from './entries.js';
import type { Job } from './job.js';
import { violation } from './messages.js';
import type { Source } from './source.js';

const ADD_BYTES = 64 * 1024;
const MOST_ATTEMPTS = 2;

export async function send(channel: Channel, source: Source, job: Job): Promise<void> {
  const entries = await source.list(job);
  await sendListing(channel, entries, job.failures.count);
  const attempts = new Uint8Array(entries.length);
  let total = 0;
  const starts = entries.map((entry) => (total += isFile(entry) && entry.first === 0 ? entry.size : 0) - entry.size);
  for (;;) {
    const request = await channel.receive('request', 'finished');
    if (request.kind === 'finished') return channel.send(request);
    const entry = entries[request.index];
    if (!entry || !isFile(entry) || entry.first !== 0) throw violation('it asked for a file that was not offered');
    if (++attempts[request.index]! > MOST_ATTEMPTS) throw violation('it asked for a file too often');
    const index = new BlockIndex(request, await receiveSums(channel, request));
    const advance = (position: number): void => job.hooks.progress?.(starts[request.index]! + position, total);
    try {
      const file = { size: entry.size, index, inPlace: request.inPlace !== 0, advance };
      const digest = await source.read(entry.path, (read) => sendCommands(channel, job, read, file));
      await channel.send({ kind: 'end', digest });
    } catch (error) {
      if (codeOf(error) === 'EPIPE' || codeOf(error) === 'ECANCELED') throw error;
      await channel.send({ kind: 'abandon', reason: reasonOf(error) });
    }
  }
}

async function receiveSums(channel: Channel, layout: Layout): Promise<Buffer> {
  const { blockBytes, strongBytes } = layout;
  if (
    blockBytes < 1 ||
    blockBytes > MAX_BLOCK_BYTES ||
    strongBytes > FULL_STRONG_BYTES ||
    blockCount(layout) > MAX_BLOCKS
  )
    throw violation('its blocks are of an absurd size or number');
  const sums = Buffer.alloc(blockCount(layout) * (WEAK_BYTES + strongBytes));
  for (let at = 0; at < sums.length;) {
    const { bytes } = await channel.receive('sums');
    if (bytes.length === 0 || at + bytes.length > sums.length) throw violation('its sums do not fit its blocks');
    at += bytes.copy(sums, at);
  }
  return sums;
}

interface Outgoing {
  readonly size: number;
  readonly index: BlockIndex;
  readonly inPlace: boolean;
  advance(position: number): void;
}

/** Returns the digest of the file as the scan read it. */
async function sendCommands(channel: Channel, job: Job, read: Read, file: Outgoing): Promise<Buffer> {
  const { counts } = job;
  const hash = newFileHash();
  const readAndHash: Read = (offset, out) => {
    read(offset, out);
    hash.update(out);
  };
  let cursor = 0;
  for (const command of commandsFor(file.index, file.size, readAndHash, file.inPlace ? job.settings : undefined)) {
    await job.pause();
    if (command.kind === 'scanned') {
      counts.indexBytes = Math.max(counts.indexBytes, command.memoryBytes);
      file.advance(command.position);
      continue;
    }
    const { to, length } = command;
    if (command.kind === 'copy') await channel.send({ kind: 'copy', skip: to - cursor, from: command.from, length });
    else {
      for (let done = 0; done < length; done += ADD_BYTES) {
        const bytes = scratch.subarray(0, Math.min(ADD_BYTES, length - done));
        read(to + done, bytes);
        await channel.send({ kind: 'add', skip: done === 0 ? to - cursor : 0, bytes });
        await job.pause();
      }
      counts.literalBytes += length;
      if (command.isLost) counts.cycleBytes += length;
    }
    cursor = to + length;
  }
  return hash.digest();
}
