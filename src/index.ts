/** The library, for programs that do not mount. docs/library.md describes it. Nothing else in the package is public. */
export { YoreError } from './errors.js';
export type { Archive, ArchivedVersion } from './library/archive.js';
export { applyDelta, createDelta } from './library/delta.js';
export type { Bytes, OpenOptions, Path } from './library/inputs.js';
export { Store, type StoreOptions } from './library/store.js';
export type { NewView, View, ViewBytes, ViewModule } from './library/views.js';
export {
  type Damage,
  type Entry,
  type Restored,
  type Version,
  Volume,
  type VolumeOptions,
  type When,
} from './library/volume.js';
