// node record-command.js RESULT EVERY_WRITE COMMAND...
// Records a command with this process's folder, streams and signals, and leaves what came of it in the file RESULT.
import { writeFileSync } from 'node:fs';
import { serialize } from 'node:v8';
import { record } from '../../dist/replay/trace/record.js';

const [result, everyWrite, ...command] = process.argv.slice(2);
const argv = command.map((word) => Buffer.from(word).toString('latin1'));
writeFileSync(result, serialize(await record(argv, { everyWrite: everyWrite === 'true' })));
