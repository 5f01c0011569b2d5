// Load with `node --import`. The process gets a Ctrl-C when it first opens a pack of a remote in a folder.
import fs from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import process from 'node:process';
import { setTimeout as sleep } from 'node:timers/promises';

const { open } = fs;
fs.open = async (path, ...rest) => {
  if (String(path).includes('/packs/')) {
    process.kill(process.pid, 'SIGINT');
    await sleep(60_000);
  }
  return open(path, ...rest);
};
syncBuiltinESMExports();
