import { expect, it } from 'vitest';
import { Exclusion } from '../../src/volume/api/listings.js';
import { programTest } from '../../src/volume/programs.js';

it('applies patterns as a .gitignore in the base folder would', () => {
  const exclusion = new Exclusion(['*.o', '!keep.o', 'build/', '!build/x', './top', '#a#', 'src'], 'src');
  const excluded = ['src/d/a.o', 'src/d/build/x', 'src/build/x', 'src/top', 'src/#a#', 'src/src/f'];
  const included = ['a.o', 'src', 'src/f', 'src/keep.o', 'src/build', 'src/d/top', 'src2/a.o'];
  expect([...included, ...excluded].filter((path) => exclusion.excludes(path, false))).toEqual(excluded);
  expect(exclusion.excludes('src/build', true)).toBe(true);
});

it.for(['', '/', '.', '[a', 'a\\', '../a'])('refuses the pattern "%s"', (pattern) => {
  expect(() => new Exclusion([pattern])).toThrow(/cannot be used, because/);
});

it("finds a program under the kernel's short name", () => {
  const programs = ['a-very-long-pro', 'a-very-long', 'yore pull'];
  expect(programs.filter(programTest('/bin/a-very-long-program'))).toEqual(['a-very-long-pro']);
  expect(programs.filter(programTest('yore pull'))).toEqual(['yore pull']);
});
