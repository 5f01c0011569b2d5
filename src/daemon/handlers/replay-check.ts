import type { Unreplayable } from '../../replay/replay-check.js';
import type { Handler, NoParams } from './handler.js';

export const checkReplays: Handler<NoParams, Unreplayable[]> = {
  writes: false,
  async run({ volume, progress }) {
    const { findUnreplayable } = await import('../../replay/replay-check.js');
    return findUnreplayable(volume, progress);
  },
};
