import { startProducer } from './producer.js';

/** Reads an xz stream of records: a line `<unix-time> <size> <path>`, then that many bytes. Size -1 is a deletion. */
export async function* readXzHistory(file) {
  const xz = startProducer('xz', ['-dc', '--', file]);
  try {
    for (let line; (line = await xz.output.until('\n')) !== undefined;) {
      const [, time, size, path] = /^(\d+) (-1|\d+) (.+)$/s.exec(line) ?? [];
      if (!path) throw new Error(`${file} is not a history: each record starts with <unix-time> <size> <path>`);
      yield { time: Number(time), path, bytes: size === '-1' ? null : await xz.output.take(Number(size)) };
    }
    await xz.finished();
  } finally {
    xz.stop();
  }
}
