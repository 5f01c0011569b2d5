import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const pending = [];

// A signal or a failure must leave neither mounts nor gigabytes behind.
process.on('exit', () => {
  for (const cleanUp of pending.toReversed()) {
    try {
      cleanUp();
    } catch (error) {
      console.error(`bench: could not clean up: ${error.message}`);
    }
  }
});

/** Runs `work`, and then the synchronous `cleanUp`, even if the process exits meanwhile. Calls must nest. */
export async function withCleanUp(cleanUp, work) {
  pending.push(cleanUp);
  try {
    return await work();
  } finally {
    pending.pop()();
  }
}

export function withScratch(work) {
  const folder = mkdtempSync(join(tmpdir(), 'yore-bench-'));
  return withCleanUp(
    () => rmSync(folder, { recursive: true }),
    () => work(folder),
  );
}
