/** The programs that call the volume, as /proc would show them. */
import fs from 'node:fs';
import type { Caller } from '../../../src/volume/file-system.js';
import { replace } from './replace.js';

/** Above the highest process id that Linux gives. */
const FIRST_PID = 5_000_000;

export function program(number: number): Caller {
  return { uid: process.getuid!(), gid: process.getgid!(), pid: FIRST_PID + number };
}

export function simulatePrograms(): void {
  replace(fs, 'readFileSync', (_, real, [path, ...args]) => {
    const pid = Number(/^\/proc\/(\d+)\/status$/.exec(String(path))?.[1]);
    if (!(pid >= FIRST_PID)) return real(path, ...args);
    return `Name:\tprogram${pid - FIRST_PID}\nState:\tS (sleeping)\nTgid:\t${pid}\nGroups:\t\n`;
  });
}
