import type { Volume } from '../../src/volume/volume.js';

/** The private pieces of a volume, for tests that damage or inspect its records. Coalesced writes are flushed first. */
export const internalsOf = (volume: Volume) => volume['flusher'].forReading();

/** Like `internalsOf`, with nothing flushed. */
export const unflushedInternalsOf = (volume: Volume) => volume['assembled'];

export type Internals = ReturnType<typeof internalsOf>;
