/** Preloaded into a copy, kills it just before one of its first few writes to a file. */
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

const WRITES_LET_PASS = 4;
const { writeSync } = fs;
let passed = 0;

fs.writeSync = (...args) => {
  if (passed++ === WRITES_LET_PASS) process.kill(process.pid, 'SIGKILL');
  return writeSync(...args);
};
syncBuiltinESMExports();
