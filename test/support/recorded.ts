/** A mounted volume in which commands are recorded, and their old outputs lose their bytes. */
import type { TestContext } from 'vitest';
import { needsPrograms } from './programs.js';
import { mountVolume, type TestVolume, type VolumeOptions } from './test-volume.js';

const VERBS = `
storedBy() { yore why --json "$@" | grep -m1 -o '"storedBy": "[a-z]*' | cut -d'"' -f4; }
# make-noise SEED FILE writes 3 MB that do not compress, from a small static program.
make-noise() { yore run -- "$SANDBOX/noise" "$@"; }
`;

/** With a third argument, it mixes that file in. It also stamps the time on what it writes. */
const NOISE = `
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
int main(int argc, char **argv) {
  FILE *out = fopen(argv[2], "w"), *in = argc > 3 ? fopen(argv[3], "r") : NULL;
  struct timespec now;
  clock_gettime(CLOCK_REALTIME, &now);
  srand(atoi(argv[1]) + now.tv_nsec);
  for (int i = 0; i < 3000000; i++) putc_unlocked(rand() ^ (in ? getc_unlocked(in) : 0), out);
  return fclose(out);
}`;

export async function recordingVolume(context: TestContext, options?: VolumeOptions) {
  needsPrograms(context, 'cc', 'bwrap');
  const volume = await mountVolume(options);
  await volume.sandbox.sh(`cc -O1 -static -x c -o noise - <<'END'${NOISE}\nEND`);
  await volume.sh('yore config drop-bytes on 2>&1; yore config replay-price-stored 0; yore config replay-price-sent 0');
  return Object.assign(volume, { script: (text: string) => volume.sh(VERBS + text) }) as TestVolume & {
    script(text: string): Promise<string>;
  };
}
