/** The programs that call the volume, as /proc would show them. */
import fs from 'node:fs';
import type { Caller } from '../../../src/volume/file-system.js';
import { replace } from './replace.js';

/** Above the highest process id that Linux gives. */
const FIRST_PID = 5_000_000;
const MOST_PROGRAMS = 10;

/** Each `start` of a program is a process of its own, in a group of its own. */
export function program(number: number, start = 0): Caller {
  return { uid: process.getuid!(), gid: process.getgid!(), pid: FIRST_PID + start * MOST_PROGRAMS + number };
}

export function simulatePrograms(): void {
  replace(fs, 'readFileSync', (_, real, [path, ...args]) => {
    const pid = Number(/^\/proc\/(\d+)\/status$/.exec(String(path))?.[1]);
    if (!(pid >= FIRST_PID)) return real(path, ...args);
    const name = `program${(pid - FIRST_PID) % MOST_PROGRAMS}`;
    return `Name:\t${name}\nState:\tS (sleeping)\nTgid:\t${pid}\nPPid:\t0\nGroups:\t\nNSpgid:\t${pid}\n`;
  });
}
