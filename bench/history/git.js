import { startProducer } from './producer.js';

const LOG = 'log --first-parent -m --root --reverse --raw -z --no-renames --no-abbrev --no-show-signature --format=%ct';
const isRegular = (mode) => mode.startsWith('100');

/** Reads the changes to regular files along the first parents of HEAD, oldest first. A deletion has null bytes. */
export async function* readGitHistory(repository, pathspecs = []) {
  const log = startProducer('git', ['-C', repository, ...LOG.split(' '), '--', ...pathspecs]);
  const blobs = startProducer('git', ['-C', repository, 'cat-file', '--batch']);
  try {
    let time;
    for (let field; (field = await log.output.until('\0')) !== undefined;) {
      const change = /^\n?:(\d+) (\d+) (\w+) (\w+) /.exec(field);
      if (!change) {
        time = Number(field);
        continue;
      }
      const [, oldMode, mode, oldId, id] = change;
      const path = await log.output.until('\0');
      if (isRegular(mode) && !(isRegular(oldMode) && id === oldId)) yield { time, path, bytes: await blob(blobs, id) };
      else if (isRegular(oldMode) && !isRegular(mode)) yield { time, path, bytes: null };
    }
    await log.finished();
  } finally {
    log.stop();
    blobs.stop();
  }
}

async function blob({ input, output }, id) {
  input.write(`${id}\n`);
  const size = / blob (\d+)$/.exec((await output.until('\n')) ?? '')?.[1];
  if (!size) throw new Error(`the repository lacks blob ${id}`);
  return (await output.take(Number(size) + 1)).subarray(0, -1);
}
