import { setImmediate as nextTurn } from 'node:timers/promises';
import { alternatingHistory } from '../history/synthetic.js';
import { diskBytes, fileBytes, scaled, sum, timed, verify } from '../measure.js';
import { METHODS, usable, withArchive } from '../methods/index.js';
import { figure, print, printTable, whole } from '../report.js';

const ALTERNATIONS = 400;
const WARM_UP_VERSIONS = 100;

/** The paper's tables 3 and 4, and what the source buffer gains and costs. */
export async function tables({ histories, methods, scale }) {
  print(
    'yore runs through the library, without FUSE. RCS and git start a process for each operation. No method syncs ' +
      'each version. Deferred work is `yore compact` or `git gc --aggressive`. Factors are against the first row. ' +
      'Ideal storage is the sum of the sizes of the files kept, metadata included, and actual storage is `du`. ' +
      'Every version retrieved is compared with the original.',
  );
  const names = usable(methods);
  // Otherwise the first of our methods would pay for compiling the code that they share.
  await measure('reverse', alternatingHistory(scaled(WARM_UP_VERSIONS, scale)));
  const pairs = [];
  const run = async (history, chosen) => {
    const results = new Map();
    for (const name of chosen) results.set(name, await measure(name, history));
    printResults(history, results);
    if (results.has('reverse') && results.has('buffer')) pairs.push(compare(history, results));
  };
  for await (const history of histories()) await run(history, names);
  for (const kind of names.includes('buffer') ? ['text', 'noise'] : [])
    await run(alternatingHistory(scaled(ALTERNATIONS, scale, 8), kind), ['reverse', 'buffer']);
  if (pairs.length === 0) return;
  print('### With the source buffer, as a multiple of without');
  printTable(['History', 'Ideal storage', 'Actual storage', 'Insertion and deferred work', 'Retrieval'], pairs);
}

function measure(name, { versions }) {
  return withArchive(name, async (archive) => {
    const insertion = await timed(async () => {
      for (const version of versions) {
        await archive.insert(version);
        // A store's checkpoints advance only between turns.
        await nextTurn();
      }
    });
    const deferred = archive.finish ? await timed(archive.finish) : 0;
    const [ideal, actual] = [fileBytes(archive.kept), diskBytes(archive.kept)];
    await archive.reopen?.();
    let retrieval = 0;
    for (const version of versions) {
      let bytes;
      retrieval += await timed(async () => (bytes = await archive.retrieve(version)));
      verify(bytes, version.bytes, `version ${version.number} of ${version.path} in ${name}`);
    }
    return { insertion, deferred, total: insertion + deferred, retrieval, ideal, actual };
  });
}

function printResults({ name, versions }, results) {
  const bytes = sum(versions.map((version) => version.bytes.length));
  const files = versions.filter(({ number }) => number === 1).length;
  const [base] = results.values();
  const rows = (cells) => Array.from(results, ([method, result]) => [METHODS[method].label, ...cells(result)]);
  const time = (result, key) => [figure(result[key] / 1000), figure(result[key] / base[key])];
  print(`### ${name}: ${whole(files)} files, ${whole(versions.length)} versions, ${whole(bytes)} bytes`);
  printTable(
    ['Method', 'Insertion, s', 'Factor', 'With deferred work, s', 'Factor', 'Retrieval, s', 'Factor'],
    rows((result) => ['insertion', 'total', 'retrieval'].flatMap((key) => time(result, key))),
  );
  const share = (size) => `${figure((100 * size) / bytes)}%`;
  printTable(
    ['Method', 'Ideal storage', 'Ideal compression', 'Actual storage', 'Overhead', 'Actual compression'],
    rows(({ ideal, actual }) => [whole(ideal), share(ideal), whole(actual), figure(actual / ideal), share(actual)]),
  );
}

function compare({ name }, results) {
  const ratio = (key) => figure(results.get('buffer')[key] / results.get('reverse')[key]);
  return [name, ...['ideal', 'actual', 'total', 'retrieval'].map(ratio)];
}
