/** Import this before any part of the product, which keeps some of Node's functions from when it is loaded. */
import { syncBuiltinESMExports } from 'node:module';
import { simulateIo } from './io.js';
import { simulateLevelDb } from './leveldb.js';
import { simulatePrograms } from './programs.js';
import { simulateRandomness } from './randomness.js';
import { simulateStat } from './stat.js';
import { simulateTime } from './time.js';
import { simulateWorkers } from './worker.js';

simulateTime();
simulateRandomness();
simulateIo();
simulateWorkers();
simulateLevelDb();
simulateStat();
simulatePrograms();
syncBuiltinESMExports();
