/** What leaves paths out of a listing, or folds them. Unlike types.ts it loads no store, so commands start quickly. */
export { Exclusion } from '../history/ignore/exclusion.js';
export { type Fold, type Foldable, type FoldGroup, groupFolded } from '../history/ignore/folds.js';
export { matchesGlob, parseGlob } from '../history/ignore/glob.js';
