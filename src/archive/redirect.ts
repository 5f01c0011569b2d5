import { viewOf } from './views/overlay.js';
import { unlessDamaged } from '../store/damage.js';
import { NO_TALLY } from '../store/minor.js';
import type { Contents } from './contents.js';

/**
 * Makes a damaged content a view of a sound one with the same bytes, so that every file, version and delta that refers
 * to it can be read again. If its record was lost, the caller must recount the references afterwards.
 */
export function redirect(contents: Contents, damaged: number, sound: number): void {
  const { store } = contents;
  const { data, tally } = contents.get(sound);
  if (!unlessDamaged(() => store.findContent(damaged)))
    store.setContent(damaged, { data: { length: 0 }, tally: { ...NO_TALLY, pins: 1, holes: tally.holes } });
  contents.rewrite(damaged, viewOf(contents, [{ node: sound, offset: 0, length: data.length }]));
}
