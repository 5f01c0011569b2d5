/** Real programs to record. Each writes at least 200 KB, which is hard to compress where that is natural. */

export interface ProgramToRecord {
  /** For `needsPrograms`. */
  needs: string[];
  /** Bash that makes the inputs in the current folder. */
  prepare: string;
  command: string[];
  /** Relative to that folder. */
  outputs: string[];
  /** Bash that changes the inputs. */
  spoil: string;
}

const write = (file: string, text: string): string => `cat >${file} <<'END'\n${text.trim()}\nEND\n`;

const WORDS = 'head -c 300000 /dev/urandom | base64 -w 24 >words.txt';
const SPOIL_WORDS = 'echo spoiled >words.txt';

/** A C file with 256 KB of noise in an array, which the compiler has to fold. */
const table = (name: string): string =>
  `{ echo '#include "scale.h"'; echo 'const unsigned long ${name}[] = {'
     head -c 262144 /dev/urandom | od -An -v -tx8 -w8 | sed 's/ \\(.*\\)/0x\\1u * SCALE,/'; echo '};'; } >${name}.c\n`;

const SCALE = "echo '#define SCALE 3' >scale.h\n";
const MAIN = write(
  'main.c',
  `
#include <stdio.h>
extern const unsigned long one[];
int main(void) { return printf("%s %s %lu\\n", __DATE__, __TIME__, one[0]) < 0; }`,
);
const SPOIL_C = "echo '#define SCALE 5' >scale.h; echo '#error spoiled' >main.c";

export const PROGRAMS: Record<string, ProgramToRecord> = {
  gcc: {
    needs: ['gcc'],
    prepare: SCALE + table('one') + MAIN,
    command: ['gcc', '-O1', '-g', '-o', 'program', 'main.c', 'one.c'],
    outputs: ['program'],
    spoil: SPOIL_C,
  },
  'make -j4': {
    needs: ['make', 'gcc'],
    prepare:
      SCALE +
      ['one', 'two', 'three', 'four'].map(table).join('') +
      MAIN +
      write('Makefile', 'CC = gcc\nprogram: main.o one.o two.o three.o four.o\n\t$(CC) -o $@ $^'),
    command: ['make', '-s', '-j4'],
    outputs: ['program', 'one.o', 'two.o', 'three.o', 'four.o'],
    spoil: SPOIL_C,
  },
  sort: {
    needs: ['sort'],
    prepare: WORDS,
    command: ['sort', '-o', 'sorted.txt', 'words.txt'],
    outputs: ['sorted.txt'],
    spoil: SPOIL_WORDS,
  },
  shuf: {
    needs: ['shuf'],
    prepare: WORDS,
    command: ['shuf', '-o', 'shuffled.txt', 'words.txt'],
    outputs: ['shuffled.txt'],
    spoil: SPOIL_WORDS,
  },
  tar: {
    needs: ['tar'],
    prepare: `mkdir -p tree/inner
      for n in 1 2 3 4 5 6; do head -c 30000 /dev/urandom >tree/$n; head -c 20000 /dev/urandom >tree/inner/$n; done
      ln -s inner/1 tree/link`,
    command: ['tar', '-cf', 'tree.tar', 'tree'],
    outputs: ['tree.tar'],
    spoil: 'rm -r tree/inner; echo spoiled >tree/1; echo new >tree/new',
  },
  python: {
    needs: ['python3'],
    prepare: `${WORDS}\n${write(
      'sample.py',
      `
import os, random, time
words = set(open('words.txt').read().split())
time.sleep(0.01)
with open('sample.txt', 'w') as out:
    print(time.time(), time.monotonic(), os.getpid(), os.urandom(8).hex(), file=out)
    for word in words:
        print(word, random.random(), file=out)`,
    )}`,
    command: ['python3', 'sample.py'],
    outputs: ['sample.txt'],
    spoil: `${SPOIL_WORDS}; echo 'raise SystemExit' >sample.py`,
  },
  node: {
    needs: ['node'],
    prepare: `${WORDS}\n${write(
      'sample.mjs',
      `
import { randomUUID } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
const words = (await readFile('words.txt', 'utf8')).split('\\n');
const head = [new Date().toISOString(), process.pid, randomUUID()];
await writeFile('sample.txt', [...head, ...words.map((word) => word + Math.random())].join('\\n'));`,
    )}`,
    command: ['node', 'sample.mjs'],
    outputs: ['sample.txt'],
    spoil: `${SPOIL_WORDS}; echo >sample.mjs`,
  },
  'a static binary': {
    needs: ['gcc'],
    prepare: `${WORDS}\n${write(
      'scramble.c',
      `
#include <stdio.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <time.h>
#include <unistd.h>
int main(void) {
  unsigned seed;
  struct timespec now;
  FILE *in = fopen("words.txt", "r"), *out = fopen("scrambled.bin", "w");
  if (fread(&seed, sizeof seed, 1, fopen("/dev/urandom", "r")) != 1) return 1;
  clock_gettime(CLOCK_REALTIME, &now);
  fprintf(out, "%p %lx %d\\n", (void *)&seed, *(unsigned long *)getauxval(AT_RANDOM), getpid());
  srand(seed ^ now.tv_nsec);
  for (int byte; (byte = getc(in)) != EOF;) putc(byte ^ rand(), out);
  return fclose(out);
}`,
    )}gcc -static -O1 -o scramble scramble.c`,
    command: ['./scramble'],
    outputs: ['scrambled.bin'],
    spoil: `${SPOIL_WORDS}; rm scramble`,
  },
};

/** Two threads share a generator without a lock, for long enough to be preempted on one core too. */
export const RACING: ProgramToRecord = {
  needs: ['gcc'],
  prepare: `${write(
    'race.c',
    `
#include <pthread.h>
#include <stdio.h>
static volatile unsigned long state, ready;
static void *stir(void *step) {
  __sync_fetch_and_add(&ready, 1);
  while (ready < 2) continue;
  for (long i = 0; i < 30000000; i++) state = state * 6364136223846793005u + (unsigned long)step;
  return NULL;
}
int main(void) {
  pthread_t other;
  pthread_create(&other, NULL, stir, (void *)1);
  stir((void *)3);
  pthread_join(other, NULL);
  FILE *out = fopen("raced.bin", "w");
  for (int i = 0; i < 300000; i++) putc((state = state * 6364136223846793005u + 1) >> 56, out);
  return fclose(out);
}`,
  )}gcc -O1 -pthread -o race race.c`,
  command: ['./race'],
  outputs: ['raced.bin'],
  spoil: 'rm race',
};

export const LOOPBACK: ProgramToRecord = {
  needs: ['node'],
  prepare: `${WORDS}\n${write(
    'echo.mjs',
    `
import { createReadStream, createWriteStream } from 'node:fs';
import { connect, createServer } from 'node:net';
const server = createServer((socket) => {
  createReadStream('words.txt').pipe(socket);
  server.close();
});
server.listen(0, '127.0.0.1', () => connect(server.address().port, '127.0.0.1').pipe(createWriteStream('echoed.txt')));`,
  )}`,
  command: ['node', 'echo.mjs'],
  outputs: ['echoed.txt'],
  spoil: SPOIL_WORDS,
};
