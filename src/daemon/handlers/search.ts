/** The requests of `yore grep` and `yore find`. Each piece of their output is a JSON array of `Finding`s. */
import type { FindRequest, GrepReport, GrepRequest } from '../../search/types.js';
import type { Output } from '../channels.js';
import type { Handler } from './handler.js';

const asJsonTo = (output: Output) => (findings: readonly unknown[]) => output(Buffer.from(JSON.stringify(findings)));

export const grep: Handler<GrepRequest, GrepReport> = {
  writes: false,
  async run({ volume, output, progress, daemon }, request) {
    const [{ grep }, { deferOptimizing }] = await Promise.all([import('../../search/grep.js'), import('../engine.js')]);
    if (!daemon) deferOptimizing();
    return grep(volume, request, asJsonTo(output), { progress });
  },
};

export const find: Handler<FindRequest, { names: number }> = {
  writes: false,
  async run({ volume, output }, request) {
    const { find } = await import('../../search/find.js');
    return { names: await find(volume, request, asJsonTo(output)) };
  },
};
