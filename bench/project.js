/** A small C project that simulates something, and the scripts that work on its results. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const FUNCTIONS_IN_MODULE = 12;

const MAKEFILE = `OBJECTS := $(patsubst %.c,%.o,$(wildcard src/*.c))
simulate: $(OBJECTS)
\t$(CC) -o $@ $^ -lm
%.o: %.c
\t$(CC) -O2 -g -c -o $@ $<
clean:
\trm -f simulate src/*.o
`;

const SUMMARY = `import collections, datetime, sys
totals = collections.defaultdict(float)
for line in open(sys.argv[1]):
    _, sensor, value = line.split(',')
    totals[sensor] += float(value)
with open(sys.argv[2], 'w') as out:
    print('made', datetime.datetime.now(), file=out)
    for sensor in sorted(totals): print(sensor, totals[sensor], file=out)
`;

export function moduleSource(number, factor) {
  const step = (i) => `static double step${i}(double x) {
  char text[64];
  for (int k = 0; k < ${(i % 3) + 1}; k++) x = fmod(x * ${factor + i}.5 + k, 1000.0);
  if (x < 0) { snprintf(text, sizeof text, "%f", x); x = strtod(text + strlen("-"), NULL); }
  return x;
}
`;
  const steps = Array.from({ length: FUNCTIONS_IN_MODULE }, (_, i) => i);
  return `${['math', 'stdio', 'stdlib', 'string'].map((name) => `#include <${name}.h>\n`).join('')}
${steps.map(step).join('\n')}
double model${number}(double x) {
  switch ((int)x % ${FUNCTIONS_IN_MODULE}) {
${steps.map((i) => `  case ${i}: return step${i}(x);`).join('\n')}
  }
  return x;
}
`;
}

function mainSource(modules) {
  const models = Array.from({ length: modules }, (_, i) => `model${i}`);
  return `#include <stdio.h>
#include <stdlib.h>
#include <time.h>
double ${models.map((name) => `${name}(double)`).join(', ')};
static double (*models[])(double) = {${models.join(', ')}};
int main(int argc, char **argv) {
  FILE *out = argc == 3 ? fopen(argv[2], "w") : NULL;
  if (!out) return 1;
  struct timespec now;
  clock_gettime(CLOCK_REALTIME, &now);
  srand(now.tv_nsec);
  for (int row = 0, rows = atoi(argv[1]); row < rows; row++)
    fprintf(out, "%d,sensor-%d,%.4f\\n", row, rand() % 500, models[row % ${modules}](rand() % 100000 / 100.0));
  return fclose(out);
}
`;
}

export function writeProject(dir, modules) {
  mkdirSync(join(dir, 'src'));
  for (let i = 0; i < modules; i++) writeFileSync(join(dir, `src/model${i}.c`), moduleSource(i, 3 + i));
  const files = { Makefile: MAKEFILE, 'summary.py': SUMMARY, 'src/main.c': mainSource(modules) };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), text);
}
