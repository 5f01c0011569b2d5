import { constants, setPriority } from 'node:os';
import { parentPort } from 'node:worker_threads';
import { messageOf } from '../../errors.js';
import { type Jobs, jobs } from './jobs.js';

export interface Request {
  readonly job: keyof Jobs;
  readonly input: unknown;
}

export type Reply = { readonly output: unknown } | { readonly failure: string };

// On Linux a priority belongs to the thread, so requests keep theirs.
if (process.platform === 'linux') setPriority(constants.priority.PRIORITY_LOW);

parentPort?.on('message', ({ job, input }: Request) => {
  let reply: Reply;
  try {
    reply = { output: jobs[job](input as never) };
  } catch (error) {
    reply = { failure: messageOf(error) };
  }
  parentPort?.postMessage(reply);
});
