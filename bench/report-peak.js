/** Loaded into a command with `--import`. It writes the process's peak memory, in bytes, to the file $PEAK_FILE. */
import { writeFileSync } from 'node:fs';

process.on('exit', () => writeFileSync(process.env.PEAK_FILE, String(1024 * process.resourceUsage().maxRSS)));
