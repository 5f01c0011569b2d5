import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { startProducer } from './history/producer.js';

/** A shell that stays. Node takes milliseconds to fork when it holds a history, which would be charged to the rivals. */
export function startShell(folder) {
  const shell = startProducer('sh', ['-c', 'cd "$0" && exec sh', folder]);
  return {
    async run(command) {
      shell.input.write(`{ ${command}; } </dev/null 2>&1; printf '\\0%s\\0' $?\n`);
      const said = await shell.output.until('\0');
      if ((await shell.output.until('\0')) !== '0') throw new Error(`${command} failed: ${said}`);
    },
    /** What `command` prints. Its file is removed, since ext4 would start writing one that is overwritten to disk. */
    async output(command) {
      await this.run(`${command} >out`);
      const bytes = readFileSync(join(folder, 'out'));
      rmSync(join(folder, 'out'));
      return bytes;
    },
    close: shell.stop,
  };
}
