/** Reads the tracer's log, whose grammar is in native-notes/recorder.md. */
import { YoreError } from '../../errors.js';
import type { Name } from '../../volume/file-system.js';
import type { RecordedCall, Recording } from './recording.js';

const MAX_NUMBER_BYTES = 10;

const malformed = (): YoreError => new YoreError('DAMAGED', 'The log of this recording is malformed.');

export function* listCalls({ calls: log }: Recording): Iterable<RecordedCall> {
  let at = 0;
  const takeNumber = (): number => {
    for (let value = 0, index = 0; index < MAX_NUMBER_BYTES && at < log.length; index++) {
      const byte = log.readUInt8(at++);
      value += (byte & 0x7f) * 2 ** (7 * index);
      if (byte < 0x80) return value;
    }
    throw malformed();
  };
  /** Skips a length and that many bytes, and returns the offset of the bytes. */
  const skipBytes = (): number => {
    const length = takeNumber();
    if (length > log.length - at) throw malformed();
    at += length;
    return at - length;
  };
  const takeName = (): Name => log.toString('latin1', skipBytes(), at);

  const programs: string[] = [];
  for (let number = 1; at < log.length;) {
    const [owner, call, subject] = [takeNumber(), takeName(), takeName()];
    takeNumber();
    skipBytes();
    if (call === '') programs.push(subject);
    const program = programs[owner - 1];
    if (program === undefined) throw malformed();
    if (call !== '') yield { number: number++, program, call, subject };
  }
}
