/** The library: yore's layers, for programs that do not mount. */
export { Archives, type NumberedVersion, type Version } from './archive/archives.js';
export { Background } from './archive/background/background.js';
export { decodeControl, encodeControl } from './delta/control-codec.js';
export { applyControl, type Control } from './delta/control.js';
export { computeDelta } from './delta/xdelta.js';
export { YoreError } from './errors.js';
export type { Data, View } from './store/minor.js';
export { Store, type StoreOptions, type ViewModule } from './store/store.js';
export { type Attributes, type Caller, type FileSystem, type Name, ROOT_INODE } from './volume/file-system.js';
export type { VersionInfo } from './volume/travel.js';
export { Volume, type VolumeOptions, type VolumeStats } from './volume/volume.js';
