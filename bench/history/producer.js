import { spawn } from 'node:child_process';
import { ByteReader } from './byte-reader.js';

/** Starts a program whose output is to be read. `finished` rejects with its complaint if it failed. */
export function startProducer(program, args) {
  const child = spawn(program, args);
  let complaint = '';
  child.stderr.on('data', (text) => (complaint += text));
  child.on('error', (error) => (complaint += error.message));
  // A broken pipe shows as the end of the output.
  child.stdin.on('error', () => {});
  const closed = new Promise((resolve) => child.on('close', resolve));
  return {
    input: child.stdin,
    output: new ByteReader(child.stdout),
    async finished() {
      if ((await closed) !== 0) throw new Error(`${program} failed: ${complaint.trim()}`);
    },
    stop() {
      child.stdout.destroy();
      child.kill();
    },
  };
}
