/** Preloaded into a copy, sends it the signal in this module's query just before one of its first few writes to a file. */
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

const WRITES_LET_PASS = 4;
const signal = new URL(import.meta.url).search.slice(1);
const { writeSync } = fs;
let passed = 0;

fs.writeSync = (...args) => {
  if (passed++ === WRITES_LET_PASS) process.kill(process.pid, signal);
  return writeSync(...args);
};
syncBuiltinESMExports();
