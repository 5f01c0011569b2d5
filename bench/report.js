import { execFileSync } from 'node:child_process';
import { cpus, loadavg, release, tmpdir, totalmem } from 'node:os';
import { GIB, isInstalled } from './measure.js';

export const whole = (number) => Math.round(number).toLocaleString('en-US');
export const figure = (number) => (Math.abs(number) >= 100 ? whole(number) : number.toPrecision(3));
export const print = (text) => console.log(`${text}\n`);

export function printTable(header, rows) {
  const lines = [header, header.map((_, i) => (i === 0 ? '---' : '--:')), ...rows];
  print(lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n'));
}

export function printHardware() {
  const disk = execFileSync('df', ['--output=fstype', tmpdir()], { encoding: 'utf8' }).trim().split('\n').at(-1);
  const memory = `${whole(totalmem() / GIB)} GiB of memory`;
  const software = `Linux ${release()}, Node ${process.versions.node}`;
  print(`${cpus().length} × ${cpus()[0].model}, ${memory}, ${disk}, ${software}. Load at the start: ${loadavg()[0]}.`);
}

/** Whether all of `programs` are installed. If not, it says that `what` is skipped. */
export function hasPrograms(what, programs = []) {
  const missing = programs.filter((program) => !isInstalled(program));
  if (missing.length > 0) print(`Skipped ${what}: install ${missing.join(' and ')} to measure it.`);
  return missing.length === 0;
}
